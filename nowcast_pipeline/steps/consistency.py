"""The step that asks whether a date's newest reports agree with the model."""

from nowcast_core.monitoring import consistency
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import ConsistencyFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.results import Output


def run(day: Day) -> Output:
    inputs = day.inputs("consistency")
    one_step = inputs.read(tables.ONE_STEP)
    rows = consistency.statistics(one_step, inputs.read(tables.DISTRIBUTIONS))
    factor, probability = consistency.misfit(rows) if len(rows) else (None, 0.0)
    facts = ConsistencyFacts(misfit=factor, probability=probability)
    return inputs.save(inputs.output({tables.CONSISTENCY: rows}, facts))
