"""The interactive explorer. Only `app`, which imports Panel and Bokeh when called, works without them."""
