"""Private: the plots behind ``ds.spatlm.plot``. They read Datasets and fit nothing."""
