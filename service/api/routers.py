"""Every router of the API, in the order of its documentation."""

from service.api import alarms, filters, jobs, models, policies, probes, readings, work

ROUTERS = (
    policies.router,
    filters.router,
    readings.router,
    work.router,
    alarms.router,
    models.router,
    jobs.router,
    probes.router,
    probes.open_router,
)
