"""The Celery app of a worker: `celery -A nowcast_pipeline.orchestration.worker worker`."""

import os

from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_execute_job_task, create_resume_job_task

app = make_app(
    {
        "broker": os.environ["NOWCAST_REDIS_URL"],
        "backend": os.environ["NOWCAST_REDIS_URL"],
        "config_source": {
            "worker_concurrency": 1,  # a run's model uses every core of its host
            "worker_max_tasks_per_child": 1,  # Dagster would otherwise keep old partitions
            "worker_prefetch_multiplier": 1,
        },
    }
)
create_execute_job_task(app)
create_resume_job_task(app)
