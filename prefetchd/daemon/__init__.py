"""The long-running process: follows the log, drives the predictor and fetches."""
