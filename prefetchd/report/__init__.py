"""Charts and pages. Nothing is loaded from elsewhere."""
