"""The storing rules again, as plainly as they can be written against the agents."""

from collections import Counter

from plain_evictions import RULES

import geocache


@geocache.register_policy("plain-replacement")
class Plain(geocache.RequestPolicy):
    """For belady, the test sets `future`: each request's file and stations."""

    future = ()

    class Options(geocache.PolicyOptions):
        rule: str = "lru"
        store: str = "nearest"
        q: float = 1.0
        ttl: float | None = None
        counts: str = "shared"
        chunks: int = 1

    def setup(self):
        self.sizes, self.sized = self.library.sizes, self.library.sized
        self.mean_size = self.sizes.mean()
        self.most_useful = self.sizes.sum() * (1.000001 if self.sized else 1)
        self.counts, self.deadlines, self.served = Counter(), {}, 0
        self.rules = {each: RULES[self.options.rule](self, each) for each in self.stations}

    def serve(self, request):
        self.now, self.served = request.time, self.served + 1
        for (station, file), deadline in list(self.deadlines.items()):
            if deadline <= self.now:
                self.rules[station].drop(file)
                self.evict(station, file)
        file, store = request.file, self.options.store
        piece = self.sizes[file] / self.options.chunks
        able = [station for station in request.stations if piece <= station.capacity]
        limits = dict(zip(request.stations, request.limits, strict=True))
        held = {each: each.cache[file] for each in request.stations if file in each.cache}
        offers = {each: min(share, limits[each]) for each, share in held.items()}
        able = [each for each in able if held.get(each, 0) < min(limits[each], 1)]
        lacking = able if sum(offers.values()) < 1 - 1e-9 else []
        chosen = self.choose(request.stations, able)
        for station in [*lacking, *held, *able][:1]:
            self.rules[station].requested(file)
        for station, share in offers.items():
            sent, sole = request.fetch(station), sum(offers.values()) - share < 1 - 1e-9
            if {"nearest": sent, "all": True}.get(store, sole):
                self.rules[station].hit(file)
                self.restart(station, file)
        for station, chance in chosen if request.missing else ():
            if station in able:
                (self.add_chunk if self.options.chunks > 1 else self.add)(station, file, chance)

    def choose(self, stations, able):
        """The stations that would store a miss, each with a uniform number that is left over."""
        store, q = self.options.store, self.options.q
        if store in ("all", "delta"):
            chances = [(station, self.rng.random() / q) for station in stations]
            return [(station, chance) for station, chance in chances if chance < 1]
        chance = self.rng.random() / q
        if chance >= 1 or not able:
            return []
        if store == "nearest":
            return [(able[0], chance)]
        return [(stations[int(chance * len(stations))], chance * len(stations) % 1)]

    def add(self, station, file, chance):
        rule = self.rules[station]
        if rule.admits(file):
            while not station.cache.fits(file):
                self.evict(station, rule.victim(file, chance))
                chance = (chance * 9973 + (5**0.5 - 1) / 2) % 1
            station.cache.store(file)
            rule.stored(file)
            self.restart(station, file)

    def add_chunk(self, station, file, chance):
        chunks, cache = self.options.chunks, station.cache
        share = round(cache.get(file, 0) * chunks + 1) / chunks
        if share * self.sizes[file] > station.capacity + 1e-9:
            return
        while not cache.fits(file, share):
            order = list(cache)
            left = round(cache[order[0]] * chunks - 1) / chunks
            if not left:
                self.evict(station, order[0])
                continue
            cache.store(order[0], left)
            for other in order[1:]:
                cache.touch(other)
        cache.store(file, share)
        self.restart(station, file)

    def restart(self, station, file):
        if self.options.ttl:
            self.deadlines.pop((station, file), None)
            self.deadlines[station, file] = self.now + self.options.ttl

    def evict(self, station, file):
        station.cache.evict(file)
        self.deadlines.pop((station, file), None)
