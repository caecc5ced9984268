# Fit mgcv to each row of counts. Each row written is the seconds, then the rate and its band.
suppressMessages(library(mgcv))
paths <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.table(paths[1]))
x <- seq_len(ncol(counts))
fit_one <- function(y) {
  seconds <- system.time(gcFirst = FALSE, {
    model <- gam(y ~ s(x, k = 100, bs = "cr"), poisson, method = "REML")
    link <- predict(model, se.fit = TRUE)
  })
  c(sum(seconds[1:2]), exp(c(link$fit, link$fit - 1.96 * link$se.fit, link$fit + 1.96 * link$se.fit)))
}
write.table(t(apply(counts, 1, fit_one)), paths[2], row.names = FALSE, col.names = FALSE)
