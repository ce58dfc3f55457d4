# Called from other kernels only, through ext/demap.pxd.
