"""Each compiled policy again, as plainly as it can be written against the agents."""

from collections import Counter, defaultdict

import geocache
from geocache import register_policy


class Plain(geocache.RequestPolicy):
    """The nearest holder serves; a miss goes to the nearest station that has a cache."""

    def serve(self, request):
        self.chance = self.rng.random()
        for station in request.stations:
            if request.fetch(station):
                self.hit(station, request.file)
                return
        for station in request.stations:
            if station.capacity:
                self.miss(station, request.file)
                return

    def hit(self, station, file):
        pass

    def miss(self, station, file):
        if not station.cache.fits(file):
            station.cache.evict(self.victim(station, file))
        station.cache.store(file)

    def victim(self, station, file):
        return station.cache.oldest


@register_policy("plain-fifo")
class Fifo(Plain):
    pass


@register_policy("plain-lru")
class Lru(Plain):
    def hit(self, station, file):
        station.cache.touch(file)


@register_policy("plain-q-lru")
class QLru(Lru):
    class Options(geocache.PolicyOptions):
        q: float = 0.1

    def miss(self, station, file):
        if self.chance < self.options.q:
            super().miss(station, file)


@register_policy("plain-lru-all")
class LruAll(Plain):
    def serve(self, request):
        holders = [station for station in request.stations if request.file in station.cache]
        for station in holders:
            request.fetch(station)
            station.cache.touch(request.file)
        for station in [] if holders else request.stations:
            if station.capacity:
                self.miss(station, request.file)


@register_policy("plain-random")
class Random(Plain):
    def setup(self):
        self.places = defaultdict(list)

    def miss(self, station, file):
        if station.cache.fits(file):
            self.places[station].append(file)
        super().miss(station, file)

    def victim(self, station, file):
        place = int(self.chance * len(station.cache))
        victim, self.places[station][place] = self.places[station][place], file
        return victim


@register_policy("plain-sieve")
class Sieve(Plain):
    def setup(self):
        self.visited, self.hands = set(), {}

    def hit(self, station, file):
        self.visited.add((station, file))

    def victim(self, station, file):
        files = list(station.cache)
        place = files.index(self.hands.get(station, files[0]))
        while (station, files[place]) in self.visited:
            self.visited.remove((station, files[place]))
            place = (place + 1) % len(files)
        self.hands.pop(station, None)
        if place + 1 < len(files):
            self.hands[station] = files[place + 1]
        return files[place]


@register_policy("plain-lfu")
class Lfu(Plain):
    class Options(geocache.PolicyOptions):
        counts: str = "shared"

    def setup(self):
        shared = Counter()
        self.counts = defaultdict(lambda: shared if self.options.counts == "shared" else Counter())

    def hit(self, station, file):
        self.counts[station][file] += 1

    def miss(self, station, file):
        counts = self.counts[station]
        counts[file] += 1
        if station.cache.fits(file) or counts[file] > counts[self.victim(station, file)]:
            super().miss(station, file)

    def victim(self, station, file):
        return min(station.cache, key=lambda held: (self.counts[station][held], -held))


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


@register_policy("plain-lru-lazy")
class Lazy(QLru):
    def serve(self, request):
        holders = [station for station in request.stations if request.file in station.cache]
        chosen = self.choose(request.stations)
        if holders:
            request.fetch(holders[0])
        if len(holders) == 1:
            holders[0].cache.touch(request.file)
        for station in [] if holders else chosen:
            if station.capacity:
                Lru.miss(self, station, request.file)

    def choose(self, stations):
        return stations[int(self.rng.random() / self.options.q * len(stations)) :][:1]


@register_policy("plain-lru-delta")
class Delta(Lazy):
    def choose(self, stations):
        return [station for station in stations if self.rng.random() < self.options.q]
