import os
import shutil
import uuid
from contextlib import contextmanager

import sqlalchemy as sa


@contextmanager
def new_database(kind, folder, copy_of=None):
    if kind == "sqlite":
        path = folder / f"{uuid.uuid4().hex[:8]}.db"
        if copy_of:
            shutil.copy(sa.make_url(copy_of).database, path)
        yield f"sqlite:///{path}"
        return
    server = sa.make_url(os.environ["POSMDP_TEST_POSTGRES_URL"]).set(
        drivername="postgresql+psycopg"
    )
    engine = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    name = f"posmdp_test_{uuid.uuid4().hex}"
    template = sa.make_url(copy_of).database if copy_of else "template0"
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template}")
    try:
        yield server.set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
