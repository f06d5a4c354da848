# Rscript mclust.R FOLDER K CHOOSE NOISE: fit train.csv, and write the labels, the CPU seconds and
# the mean log-likelihood of test.csv. With CHOOSE, K is an upper limit.
suppressPackageStartupMessages(library(mclust))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
k <- as.integer(arguments[2])
sizes <- if (arguments[3] %in% c("True", "TRUE")) 1:k else k
train <- as.matrix(read.csv("train.csv", header = FALSE))
test <- as.matrix(read.csv("test.csv", header = FALSE))
set.seed(0)

seconds <- system.time({
  start <- list()
  if (arguments[4] %in% c("True", "TRUE")) {
    # mclust needs a first guess at the noise: here the tenth of the rows that are most isolated.
    isolation <- apply(as.matrix(dist(train)), 1, function(row) sort(row, partial = 6)[6])
    start$noise <- isolation > quantile(isolation, 0.9)
  }
  fit <- Mclust(train, G = sizes, initialization = start, verbose = FALSE)
})
density <- dens(test, modelName = fit$modelName, parameters = fit$parameters, logarithm = TRUE)
cat(seconds[["user.self"]] + seconds[["sys.self"]], mean(density), fit$classification, "\n")
