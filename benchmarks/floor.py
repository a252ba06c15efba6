"""The least that an endpoint can cost on this stack: nothing, and one durable update."""

import sys

import sqlalchemy as sa
import uvicorn
from fastapi import FastAPI

from service.storage.database import Database

metadata = sa.MetaData()
counters = sa.Table(
    "floor_counters",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("value", sa.Integer),
)
entries = sa.Table(
    "floor_entries",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("value", sa.Integer),
)


def serve(url: str, port: int) -> None:
    app = FastAPI()
    database = Database(url)
    with database.write() as connection:
        metadata.create_all(connection)
        connection.execute(counters.insert(), [{"id": n, "value": 0} for n in range(10)])

    @app.post("/empty")
    async def empty() -> dict[str, int]:
        return {}

    @app.post("/durable/{number}")
    def durable(number: int) -> dict[str, int]:
        with database.write() as connection:
            mine = counters.c.id == number
            value = connection.scalar(sa.select(counters.c.value).where(mine).with_for_update()) + 1
            connection.execute(entries.insert(), {"value": value})
            connection.execute(counters.update().where(mine), {"value": value})
        return {"value": value}

    uvicorn.run(app, port=port, http="h11", log_level="error", access_log=False)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
