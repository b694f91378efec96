"""The fusion centre: designs, estimation, service, history and views. Private: see `sscd`."""
