"""The links of the scenario `mesh-50`.

Its receivers were placed at random points of the unit square. Each is linked to its three nearest, and the
links of a minimum spanning tree are added, so that the graph is connected. A link of length d succeeds in a
slot of gossip with the probability 0.75 − 2.5 d, kept within 0.1 to 0.7 and given in whole percents.
"""

import re

import numpy as np

from gossip_env.support.arrays import FloatArray

# Each two-way link as FIRST-SECOND:PERCENT: its receivers, counted from 1, and its chance.
_LINKS = """
1-21:47 1-31:32 1-46:26 2-9:53 2-43:28 2-46:54 3-19:57 3-29:22 3-40:38 3-49:40 4-10:58 4-19:44 4-22:56
4-39:50 5-7:35 5-11:48 5-14:55 5-30:46 6-23:56 6-34:45 6-36:44 7-13:37 7-47:44 7-48:58 8-29:27 8-44:63
8-50:59 9-17:29 9-43:41 9-46:55 10-22:53 10-39:64 10-40:46 11-14:62 11-20:33 11-24:62 11-27:64 12-16:51
12-18:67 12-37:44 12-38:62 13-32:21 13-42:33 13-47:52 13-48:25 14-24:64 14-27:52 14-30:44 14-33:46 15-25:63
15-28:39 15-34:47 15-36:49 16-18:42 16-26:40 16-38:62 17-28:21 17-43:41 18-37:48 18-38:54 19-40:47 19-49:39
20-27:38 20-49:58 21-31:43 21-46:10 22-39:42 23-26:35 23-34:52 23-36:48 24-27:56 24-30:38 24-33:54 24-35:46
25-34:58 25-36:59 26-38:29 27-35:48 28-35:43 28-45:50 29-41:54 29-44:18 29-50:42 30-37:35 31-46:17 32-42:61
32-47:28 33-45:63 34-36:70 35-45:47 39-40:54 41-43:38 41-50:25 42-47:41 44-50:48 47-48:41
"""


def mesh_links() -> FloatArray:
    """The chance of each gossip link, `[from, to]`, shape (50, 50). It is 0 where there is no link."""
    first, second, percent = np.array(re.findall(r"\d+", _LINKS), dtype=np.int64).reshape(-1, 3).T
    links = np.zeros((50, 50))
    links[first - 1, second - 1] = links[second - 1, first - 1] = percent / 100
    return links
