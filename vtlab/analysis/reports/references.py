"""The works that a methods section can cite, by the words that cite each."""

REFERENCES = {
    "Clopper and Pearson 1934": (
        "Clopper, C. J., and Pearson, E. S. (1934). The use of confidence or fiducial limits illustrated in the case "
        "of the binomial. Biometrika 26, 404–413."
    ),
    "Kontsevich and Tyler 1999": (
        "Kontsevich, L. L., and Tyler, C. W. (1999). Bayesian adaptive estimation of psychometric slope and threshold. "
        "Vision Research 39, 2729–2737."
    ),
    "Li et al. 2020": (
        "Li, Q., Joo, S. J., Yeatman, J. D., and Reinecke, K. (2020). Controlling for participants' viewing distance "
        "in large-scale, psychophysical online experiments using a virtual chinrest. Scientific Reports 10, 904."
    ),
    "Liu et al. 2020": (
        "Liu, F., et al. (2020). Visibility of quantization errors in reversible JPEG2000. Signal Processing: Image "
        "Communication. doi:10.1016/j.image.2020.115812"
    ),
    "Oh et al. 2013": (
        "Oh, H., Bilgin, A., and Marcellin, M. W. (2013). Visually lossless encoding for JPEG2000. IEEE Transactions "
        "on Image Processing 22."
    ),
    "Satterthwaite 1946": (
        "Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components. Biometrics "
        "Bulletin 2, 110–114."
    ),
    "Schütt et al. 2016": (
        "Schütt, H. H., Harmeling, S., Macke, J. H., and Wichmann, F. A. (2016). Painfree and accurate Bayesian "
        "estimation of psychometric functions for (potentially) overdispersed data. Vision Research 122, 105–123."
    ),
    "Watson et al. 1997": (
        "Watson, A. B., Yang, G. Y., Solomon, J. A., and Villasenor, J. (1997). Visibility of wavelet quantization "
        "noise. IEEE Transactions on Image Processing 6, 1164–1175."
    ),
}
