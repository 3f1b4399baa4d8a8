from hypothesis import HealthCheck, settings

# Seeded, so that a run repeats; no deadline, because the first example may compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
