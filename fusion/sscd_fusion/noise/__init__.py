"""The model of each receiver's noise, with no I/O. `model` is the way in.

    noise = passband x floor over frequency x common gain + spurs

`floors` follows what is steady at each tuning, and `gain` the level that a look's subbands share,
which moves the tuning between the `states`. What is steady may still be a signal: `spectrum` tells
by one tuning's shape, `references` by other tunings, and `features` by lines and OFDM. `bursts`
gives the law of the short-time energy. Every chosen number is in `constants`.
"""
