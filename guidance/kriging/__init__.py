"""Kriging: covariance models, and a map kept current by rank-one Cholesky updates in overlapping tiles.

A support is one data point that kriging sees. Inside the package, coordinates are in ranges (scaled so that the
correlation is isotropic with range 1) and variances are in sills. The notation throughout, for n supports and m cells:

    K  (n, n)  the supports' correlations, plus their noise on the diagonal
    L  (n, n)  K's lower Cholesky factor: K = L L'
    C  (n, m)  the correlations between the supports and the cells
    V  (n, m)  L^-1 C, the whitened cross-covariance
    u  (n,)    L^-1 1, the whitened ones
    z  (n,)    L^-1 values, the whitened values

Three sums for each cell then give its map. With b the mean of the field and s the variance of b's estimate,

    mean     = V'z + b (1 - V'u)
    variance = 1 - diag(V'V) + s (1 - V'u)^2

Simple kriging is given b, so s = 0. Ordinary kriging has b = u'z / u'u and s = 1 / u'u.

Start reading at `tiled.TiledKriging`; the update itself is `kernels.append_support`.
"""
