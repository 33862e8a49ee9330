"""Sources of predictions. Each is a subclass of `predict.source.Source`, and is named in `_make_sources`.

A source only proposes. It does no I/O, and leaves the guard, the holds and the budget to admission.
"""

from prefetchd.config import Settings
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.reads import Reads
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.source import Context, Source
from prefetchd.sources.best_rule import BestRuleSource
from prefetchd.sources.empty_documents import EmptyDocuments
from prefetchd.sources.packages.dependencies import DependencySource
from prefetchd.sources.packages.observer import PackageObserver
from prefetchd.sources.packages.upgrades import UpgradeSource
from prefetchd.sources.pages import AssetSource
from prefetchd.sources.renewals import RenewalSource
from prefetchd.sources.runs import RunSource
from prefetchd.sources.successors import SuccessorSource
from prefetchd.sources.video.source import VideoSource


def new_predictor(
    settings: Settings, rules: RuleBook, *, reads_documents: bool = False, is_replay: bool = False
) -> Predictor:
    reads = Reads(possible=reads_documents, have_bodies=not is_replay)
    return Predictor(settings, rules, _make_sources, reads)


def _make_sources(context: Context) -> dict[str, list[Source]]:
    packages = PackageObserver(context)
    locator, video = packages.locator, VideoSource(context)
    return {
        "top": [BestRuleSource(context)],
        "budget": [
            packages,
            EmptyDocuments(context),
            AssetSource(context, locator),
            video,
            DependencySource(context, locator),
            RunSource(context, locator),
            UpgradeSource(context, locator),
            SuccessorSource(context, locator),
            RenewalSource(context, locator),
        ],
    }
