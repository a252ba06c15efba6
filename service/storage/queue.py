"""The durable queue. This is the one module that knows DBOS.

A workflow carries only a job's id, and all that users see is in the `jobs` table. DBOS decides
which worker runs a job, and runs it again if that worker is lost.
"""

from collections.abc import Callable, Collection

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer

from service.storage.database import Database

# Queued jobs are stored under these names, so a release that changed one would strand them.
_APPLICATION = "posmdp"
_VERSION = "1"
_QUEUE = "jobs"
_WORKFLOW = "run_job"

_POLL_SECONDS = 0.1


def _url(database: Database) -> str:
    if database.is_sqlite:
        return f"sqlite:///{database.path}"
    return database.url.render_as_string(hide_password=False)


def migrate_queue(database: Database) -> None:
    """Create or upgrade the queue's own tables."""
    DBOS.migrate(_url(database))


class Producer:
    """The API's end."""

    def __init__(self, database: Database) -> None:
        self._client = DBOSClient(
            system_database_url=_url(database),
            serializer=DBOSPortableJSONSerializer(),
            application_name=_APPLICATION,
            lazy=True,
        )

    def enqueue(self, connection: sa.Connection, job_id: str) -> None:
        """Takes effect when, and only if, the connection's transaction commits."""
        self._client.enqueue_in_transaction(
            connection,
            {
                "workflow_name": _WORKFLOW,
                "queue_name": _QUEUE,
                "workflow_id": job_id,
                "app_version": _VERSION,
            },
            job_id,
        )


class Consumer:
    """A worker's end, which runs one job at a time. A process can have only one."""

    def __init__(self, database: Database, worker_id: str, run_job: Callable[[str], None]) -> None:
        DBOS(
            config={
                "name": _APPLICATION,
                "system_database_url": _url(database),
                "application_version": _VERSION,
                "executor_id": worker_id,
                "serializer": DBOSPortableJSONSerializer(),
                "run_migrations": False,
                "use_listen_notify": False,
                "sys_db_pool_size": 4,
                "log_level": "WARNING",
            }
        )

        @DBOS.step(name="work")
        def work(job_id: str) -> None:
            run_job(job_id)

        # The runner counts attempts itself, so that it can say why it gave up.
        @DBOS.workflow(name=_WORKFLOW, max_recovery_attempts=None)
        def workflow(job_id: str) -> None:
            work(job_id)

        DBOS.launch()
        DBOS.register_queue(_QUEUE, worker_concurrency=1, polling_interval_sec=_POLL_SECONDS)

    def owners(self) -> set[str]:
        """The workers that hold a job."""
        pending = DBOS.list_workflows(status="PENDING", load_input=False, load_output=False)
        return {workflow.executor_id for workflow in pending if workflow.executor_id}

    def requeue_jobs_of(self, workers: Collection[str]) -> None:
        """Let any worker take up the jobs that these dead ones held."""
        DBOS.recover_workflows(list(workers))

    def forget_finished(self) -> None:
        """DBOS prunes nothing by itself."""
        done = DBOS.list_workflows(status="SUCCESS", limit=500, load_input=False, load_output=False)
        if done:
            DBOS.delete_workflows([workflow.workflow_id for workflow in done])

    def stop(self) -> None:
        """Take no more jobs."""
        DBOS.destroy()
