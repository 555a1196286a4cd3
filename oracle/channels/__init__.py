"""Yardsticks for `SharedChannels` of any size, from a price on a channel and each kind of user by itself.

Read `priced_user` first, then `relaxation` for the lower bound or `price_path` and `whittle` for the index,
and then `planning`.
"""
