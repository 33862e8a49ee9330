"""Sources of predictions. Each is one file with a subclass of `base.Source`, and is named in STRATEGIES.

A source only proposes. It does no I/O, and leaves the guard, the holds and the budget to admission.
"""

from prefetchd.predict.sources.base import Source
from prefetchd.predict.sources.best_rule import BestRuleSource
from prefetchd.predict.sources.renewals import RenewalSource
from prefetchd.predict.sources.runs import RunSource
from prefetchd.predict.sources.successors import SuccessorSource
from prefetchd.predict.sources.versions import AssetSource, UpgradeSource
from prefetchd.predict.sources.video import VideoSource

# The sources of each strategy, in the order in which they may spend the budget.
STRATEGIES: dict[str, tuple[type[Source], ...]] = {
    "top": (BestRuleSource,),
    "budget": (AssetSource, VideoSource, RunSource, UpgradeSource, SuccessorSource, RenewalSource),
}
