"""What the terms in a table of results mean. A table gets only the sentences that it needs."""

import math

from experiments.benchmark.reports.summary import Summary

# By the header of the column that each explains.
MEANINGS = {
    "cost": "Cost is the long-run average, per slot, of what the receivers' ages and the actions cost.",
    "median gap": "A gap is cost / optimal cost - 1, so 0% is optimal.",
    "above best known": "The best known cost is that of the planner, a good policy that need not be optimal.",
    "true gap at most": "No policy beats the proven bound, so the gap to that is at least the true one.",
    "steps to 1%": "Steps to 1% is when the median run's gap fell to 1% for good.",
    "trapped": "A run is trapped if its policy can give a receiver up for ever. It counts with that cost.",
    "time": "Time is the median for learning, or for tuning a baseline.",
}
# In their place, where there are no receivers to speak of.
ON_A_MODEL = {
    "cost": "On a model, cost is the long-run average, per slot, of what its step returns.",
    "trapped": "On a model, a run is trapped if a capped variable can stay at its top for ever.",
}
GREEDY = "A learner is scored without its exploration, after this many steps, which are slots of training."
SEVERAL_RUNS = (
    "Each run has its own seed. Cost and IQM are interquartile means: of the middle half of the runs."
)
BOOTSTRAP = "Brackets after several runs hold a 95% bootstrap interval."
SIMULATION = "Brackets after a baseline's simulated cost hold a 95% confidence interval."
MODEL_BASED = "A model-based learner is given the form of the dynamics, and estimates their chances."
PLUG_IN = (
    "With limited feedback, threshold-pg has no threshold and no policy gradient: it runs plug-in, "
    "which is the planner on estimated chances."
)
ORDER = (
    *MEANINGS.values(),
    *ON_A_MODEL.values(),
    GREEDY,
    SEVERAL_RUNS,
    BOOTSTRAP,
    SIMULATION,
    MODEL_BASED,
    PLUG_IN,
)
INTERVALS = (BOOTSTRAP, SIMULATION)


def legend_of(header: list[str], shown: list[Summary]) -> tuple[str, ...]:
    """The sentences that explain a table with this header, whose rows are the summaries `shown`."""
    with_cost_interval = [s for s in shown if not math.isnan(s.cost_low)]
    meanings = MEANINGS | ON_A_MODEL if any(s.on_a_model for s in shown) else MEANINGS
    applies = {meaning: column in header for column, meaning in meanings.items()} | {
        GREEDY: "steps" in header,
        SEVERAL_RUNS: any(s.runs > 1 for s in shown),
        BOOTSTRAP: any(s.runs > 1 for s in with_cost_interval)
        or any(not math.isnan(s.iqm_low) for s in shown),
        SIMULATION: any(s.runs == 1 for s in with_cost_interval),
        MODEL_BASED: any(s.kind == "model-based" for s in shown),
        PLUG_IN: any(s.runs_plug_in for s in shown),
    }
    return tuple(sentence for sentence in ORDER if applies.get(sentence))
