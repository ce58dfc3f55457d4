# Called from other kernels only, through ext/detect.pxd.
