"""The compiled core of the explorer. It runs tables made from the net, so one compilation serves every model."""
