"""Files and dicts to checked blocks, layers and studies. Names are not looked up here."""
