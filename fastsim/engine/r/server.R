# Answers the requests of process.py, until their pipe is closed.
#
# The user's code has the global environment to itself. This code sees base R before anything of
# the user's, and names every other package.

local(envir = new.env(parent = .BaseNamespaceEnv), {
  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  for (part in c("files.R", "calls.R", "results.R")) {
    sys.source(file.path(Sys.getenv("FASTSIM_R_CODE"), part), environment())
  }
  pipes <- paste0("/dev/fd/", strsplit(Sys.getenv("FASTSIM_R_PIPES"), " ")[[1]])
  names(pipes) <- c("requests", "replies", "calls")
  tasks <- list(load = load_script, describe = describe, call = call_each)

  # A pipe is open only while it is in use, as the user's code may close all connections.
  receive <- function() {
    pipe <- file(pipes[["requests"]], "rb", raw = TRUE)
    on.exit(close(pipe))
    tryCatch(unserialize(pipe), error = function(ended) quit("no"))
  }

  send <- function(reply) {
    bytes <- serialize(reply, NULL, xdr = FALSE, version = 2)
    pipe <- file(pipes[["replies"]], "wb", raw = TRUE)
    on.exit(close(pipe))
    writeBin(as.double(length(bytes)), pipe)
    writeBin(bytes, pipe)
  }

  serve <- function() {
    repeat {
      request <- receive()
      send(do.call(tasks[[request$task]], request$arguments, quote = TRUE))
    }
  }
  serve()
})
