"""The eviction rules again, as plainly as they can be written."""

import math
from collections import Counter


class Fifo:
    """One station's rule. `victim` names a file, and `drop` is told when a timer ends one."""

    def __init__(self, policy, station):
        self.policy, self.station = policy, station
        self.sizes = policy.sizes
        self.capacity = min(station.capacity, policy.most_useful)
        self.setup()

    def setup(self): ...
    def requested(self, file): ...
    def hit(self, file): ...
    def stored(self, file): ...
    def drop(self, file): ...

    def admits(self, file):
        return True

    def victim(self, file, chance):
        return self.station.cache.oldest

    def load(self, files):
        return sum(self.sizes[file] for file in files)

    def share(self, percent):
        room = self.capacity * percent / 100
        return room if self.policy.sized else math.floor(room)


class Lru(Fifo):
    def hit(self, file):
        self.station.cache.touch(file)


class Random(Fifo):
    """A new file takes the place of its last victim; the last file fills any other gap."""

    def setup(self):
        self.places, self.gap = [], None

    def victim(self, file, chance):
        if self.gap is not None:
            self.drop(self.gap)
        self.gap = self.places[int(chance * len(self.places))]
        return self.gap

    def stored(self, file):
        place = len(self.places) if self.gap is None else self.places.index(self.gap)
        self.places[place : place + 1], self.gap = [file], None

    def drop(self, file):
        self.places[self.places.index(file)] = self.places[-1]
        self.places.pop()


class Sieve(Fifo):
    def setup(self):
        self.visited, self.hand = set(), None

    def hit(self, file):
        self.visited.add(file)

    def victim(self, file, chance):
        files = list(self.station.cache)
        place = 0 if self.hand is None else files.index(self.hand)
        while files[place] in self.visited:
            self.visited.remove(files[place])
            place = (place + 1) % len(files)
        self.hand = files[place]
        self.drop(files[place])
        return files[place]

    def drop(self, file):
        self.visited.discard(file)
        if self.hand == file:
            files = [*self.station.cache, None]
            self.hand = files[files.index(file) + 1]


class Lfu(Fifo):
    def setup(self):
        self.counts = self.policy.counts if self.policy.options.counts == "shared" else Counter()

    def requested(self, file):
        self.counts[file] += 1

    def admits(self, file):
        staying = [held for held in self.station.cache if self.counts[held] >= self.counts[file]]
        return self.load([*staying, file]) <= self.capacity

    def victim(self, file, chance):
        return min(self.station.cache, key=lambda held: (self.counts[held], -held))


class Gdsf(Fifo):
    def setup(self):
        self.clock, self.uses, self.priorities = 0.0, {}, {}

    def hit(self, file):
        self.uses[file] += 1
        self.priorities.pop(file, None)
        self.priorities[file] = self.clock + self.uses[file] / self.sizes[file]

    def admits(self, file):
        self.arriving = self.clock + 1 / self.sizes[file]
        staying = [held for held in self.station.cache if self.priorities[held] > self.arriving]
        if self.load([*staying, file]) <= self.capacity:
            return True
        self.clock = min(self.arriving, *self.priorities.values())
        return False

    def stored(self, file):
        self.uses[file], self.priorities[file] = 1, self.arriving

    def victim(self, file, chance):
        victim = min(self.priorities, key=self.priorities.get)
        self.clock = self.priorities.pop(victim)
        return victim

    def drop(self, file):
        del self.priorities[file]


class Belady(Fifo):
    def victim(self, file, chance):
        coming = self.policy.future[self.policy.served :]
        files = [file for file, stations in coming if self.station.index in stations]
        turn = lambda held: files.index(held) if held in files else math.inf  # noqa: E731
        return max(self.station.cache, key=lambda held: (turn(held), held))


class Queued(Fifo):
    def drop(self, file):
        for queue in self.queues:
            if file in queue:
                queue.remove(file)


class Arc(Queued):
    def setup(self):
        self.t1, self.t2, self.b1, self.b2 = self.queues = [], [], [], []
        self.p = 0

    def hit(self, file):
        self.drop(file)
        self.t2.append(file)

    def admits(self, file):
        c, size, b1, b2 = self.capacity, self.sizes[file], self.load(self.b1), self.load(self.b2)
        self.ghost = "b1" if file in self.b1 else "b2" if file in self.b2 else None
        if self.ghost == "b1":
            self.p = min(self.p + size * max(b2 / b1, 1), c)
        elif self.ghost == "b2":
            self.p = max(self.p - size * max(b1 / b2, 1), 0)
        else:
            while self.b1 and self.load(self.t1 + self.b1) + size > c:
                self.b1.pop(0)
            while self.b2 and sum(map(self.load, self.queues)) + size > 2 * c:
                self.b2.pop(0)
        self.drop(file)
        return True

    def victim(self, file, chance):
        t1 = self.load(self.t1)
        if not self.ghost and t1 + self.sizes[file] > self.capacity:
            return self.t1.pop(0)
        first = t1 and (t1 > self.p or (t1 == self.p and self.ghost == "b2"))
        queue, ghosts = (self.t1, self.b1) if first or not self.t2 else (self.t2, self.b2)
        ghosts.append(queue.pop(0))
        return ghosts[-1]

    def stored(self, file):
        (self.t2 if self.ghost else self.t1).append(file)


class S3Fifo(Queued):
    def setup(self):
        self.small, self.main, self.ghosts = self.queues = [], [], []
        self.hits, self.filling = {}, True

    def hit(self, file):
        self.hits[file] = min(self.hits[file] + 1, 3)

    def admits(self, file):
        self.returning = file in self.ghosts
        self.drop(file)
        return True

    def victim(self, file, chance):
        self.filling = False
        if self.load(self.main) <= self.capacity - self.share(10):
            while self.small:
                oldest = self.small.pop(0)
                if self.hits[oldest] < 2:
                    self.ghosts += [oldest] * bool(self.sizes[oldest] <= self.share(90))
                    while self.load(self.ghosts) > self.share(90):
                        self.ghosts.pop(0)
                    return oldest
                self.hits[oldest] = 0
                self.main.append(oldest)
        while self.hits[self.main[0]]:
            self.hits[self.main[0]] -= 1
            self.main.append(self.main.pop(0))
        return self.main.pop(0)

    def stored(self, file):
        self.hits[file] = 0
        main = self.returning or (self.filling and self.load(self.small) >= self.share(10))
        (self.main if main else self.small).append(file)


class TinyLfu(Queued):
    def setup(self):
        self.window, self.probation, self.protected = self.queues = [], [], []
        self.files = max(round(self.capacity * (1 - 1 / 100) / self.policy.mean_size), 1)
        self.counters, self.hits = Counter(), 0

    def places(self, file):
        def mixed(bits):
            return (bits >> 1 ^ bits >> 16) * 2654435769 % 2**32

        start = mixed(file * 2654435769 % 2**32 ^ 0x5BD1E995)
        width = math.ceil(14.378 * self.files)
        return [(start + row * mixed(start)) % 2**32 * width >> 32 for row in range(10)]

    def estimate(self, file):
        return min(self.counters[place] for place in self.places(file))

    def admits(self, file):
        self.room = self.capacity - max(self.share(1), self.sizes[file])
        return True

    def hit(self, file):
        queue = self.window if file in self.window else self.protected
        self.drop(file)
        queue.append(file)
        if queue is self.protected:
            self.counters.update(self.places(file))
            self.hits += 1
            if self.hits % (32 * self.files) == 0:
                self.counters = Counter({place: n // 2 for place, n in self.counters.items()})
            while self.load(self.protected) > 0.8 * self.room:
                self.probation.append(self.protected.pop(0))

    def victim(self, file, chance):
        while self.window:
            main, candidate = self.probation + self.protected, self.window.pop(0)
            wins = main and self.estimate(candidate) > self.estimate(main[0])
            self.counters.update(self.places(candidate))
            if self.load([*main, candidate]) > self.room:
                if not wins:
                    return candidate
                self.drop(main[0])
                self.probation.append(candidate)
                return main[0]
            full = self.load([*self.probation, candidate]) > (1 - 0.8) * self.room
            spills = full and self.load([*self.protected, candidate]) <= 0.8 * self.room
            (self.protected if spills else self.probation).append(candidate)
        return (self.probation or self.protected).pop(0)

    def stored(self, file):
        self.counters.update(self.places(file))
        self.window.append(file)


RULES = {"fifo": Fifo, "lru": Lru, "random": Random, "sieve": Sieve, "lfu": Lfu, "gdsf": Gdsf}
RULES |= {"belady": Belady, "arc": Arc, "s3-fifo": S3Fifo, "tiny-lfu": TinyLfu, "coded-lru": Lru}
