"""Learning agents: the model as Gymnasium and PettingZoo environments, and agents as policies.

Importing this package registers "geocache/Caching-v0" with Gymnasium.
"""

try:
    import gymnasium
    import pettingzoo  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"Learning agents need the learn extra, and {error.name} is missing. In a clone of "
        'geocache, run:\n  pip install ".[learn]"',
        name=error.name,
    ) from None

gymnasium.register("geocache/Caching-v0", "geocache.learning.caching_env:CachingEnv")
