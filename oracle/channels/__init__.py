"""Yardsticks for `SharedChannels` of any size, from a price on a channel and each kind of user by itself.

Read `priced_user` first, then `relaxation` for the lower bound or `whittle` for the index, and then
`planning`.
"""
