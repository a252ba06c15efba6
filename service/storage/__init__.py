"""The database: connections, tables, migrations, backups and the durable queue."""
