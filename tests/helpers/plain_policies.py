"""The pool, placements and timers again, as plainly as it can be written against the agents."""

import geocache
from geocache import register_policy


@register_policy("plain-lru-pooled")
class Pooled(geocache.RequestPolicy):
    """Notes what the pool would have done, since no station's own cache can serve for it."""

    class Options(geocache.PolicyOptions):
        pool: float = 1

    def setup(self):
        self.recent = []

    def serve(self, request):
        depth = self.recent.index(request.file) if request.file in self.recent else float("inf")
        request.missing = float(depth + self.rng.random() >= self.options.pool)
        self.recent = [request.file, *(file for file in self.recent if file != request.file)]


@register_policy("plain-fixed")
class Fixed(geocache.RequestPolicy):
    """Collects from caches that the test has filled."""

    def serve(self, request):
        for station in request.stations:
            request.fetch(station)


@register_policy("plain-timers")
class Timers(geocache.RequestPolicy):
    """Works out what a station holds from the time of its last request for the file."""

    class Options(geocache.PolicyOptions):
        fractions: list[list[float]]
        period: float
        synchronous: bool

    def setup(self):
        self.last = {}

    def serve(self, request):
        fractions = self.options.fractions[request.file]
        for station in request.stations:
            age = request.time - self.last.get((station, request.file), -1e18)
            share = fractions[min(int(age / self.options.period), len(fractions) - 1)]
            if share:
                station.cache.store(request.file, share)
                request.fetch(station)
        for station in self.stations if self.options.synchronous else request.stations:
            self.last[station, request.file] = request.time
