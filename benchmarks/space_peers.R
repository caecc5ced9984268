# The peers of space.py. Usage: Rscript space_peers.R FOLDER CASE...
# Reads CASE.points, CASE.rings and CASE.bins; writes each peer's CPU seconds, then its image.
suppressMessages({library(spatstat); library(mgcv)})
arguments <- commandArgs(TRUE)
setwd(arguments[1])
side <- 128
centres <- (seq_len(side) - 0.5) / side
pixels <- expand.grid(y = centres, x = centres)
cpu <- function(expression) sum(system.time(expression)[1:2])
invisible(density(cells, suppressWarnings(bw.ppl(cells))))  # loading is not timed

for (case in arguments[-1]) {
  read <- function(kind) read.csv(paste0(case, ".", kind))
  rings <- read("rings")
  window <- rescue.rectangle(owin(poly = unname(lapply(split(rings[1:2], rings$ring), as.list))))
  pattern <- with(read("points"), ppp(x, y, window = window))
  kernel_time <- cpu(kernel <- density(pattern, suppressWarnings(bw.ppl(pattern)), dimyx = side))
  spline_time <- cpu({
    model <- bam(count ~ s(x, y, k = 150, xt = list(max.knots = 800)) + offset(log(area)),
                 family = poisson, data = read("bins"), method = "fREML", discrete = TRUE)
    spline <- predict(model, cbind(pixels, area = 1), type = "response")
  })
  result <- data.frame(spatstat = c(kernel_time, kernel$v), mgcv = c(spline_time, spline))
  write.csv(result, paste0(case, ".peers"), row.names = FALSE)
}
