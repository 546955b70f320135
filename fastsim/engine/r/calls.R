# Calls the user's function once for each replicate of a block.

# What the generator gave last, and the random states before and after.
last_draw <- NULL

# `seeds` has the state of R's generator for each replicate. A generator has no `method`. A method's
# has the name of its first `argument`, the `data` sets, their `cuts` at a look, and what
# `result_of` needs. The reply has each replicate's value, serialized by itself.
call_each <- function(name, options, seeds, method = NULL) {
  global <- globalenv()
  size <- length(seeds)
  frame <- list2env(options, parent = global)
  symbol <- if (nzchar(method$argument %or% "")) method$argument else ".data"
  arguments <- lapply(c(if (length(method)) symbol, names(options)), as.name)
  names(arguments) <- c(method$argument, names(options))
  call <- as.call(c(as.name(name), arguments))
  data <- method$data
  cuts <- method$cuts
  is_packed <- method$is_packed
  is_exact <- method$is_exact

  values <- vector("list", size)
  is_repeat <- logical(size)
  is_random <- FALSE
  failed <- warned <- integer()
  classes <- errors <- warnings <- trace <- character()
  # The user's code may close this connection among all others.
  pipe <- number <- -1L
  on.exit(if (any(getAllConnections() == number)) close(pipe))
  k <- 0L

  the_rest <- function() {
    while (k < size) {
      k <<- k + 1L
      if (!any(getAllConnections() == number)) {
        pipe <<- fifo(pipes[["calls"]], "w", blocking = TRUE)
        number <<- as.integer(pipe)
      }
      writeLines("", pipe)
      global$.Random.seed <- seed <- seeds[[k]]
      if (is.null(data)) {
        result <- eval(call, frame)
        value <- serialize(result, NULL, xdr = FALSE, version = 2L)
        draw <- list(value = value, before = seed, after = global$.Random.seed)
        if (identical(value, last_draw$value)) is_repeat[k] <<- is_no_chance(draw, last_draw)
        last_draw <<- draw
      } else {
        given <- if (is_packed) unserialize(data[[k]]) else data[[k]]
        frame[[symbol]] <- if (is.null(cuts)) given else at_look(given, cuts[[k]])
        result <- eval(call, frame)
        value <- serialize(result_of(result, method), NULL, xdr = FALSE, version = 2L)
        if (is_exact && !identical(global$.Random.seed, seed)) is_random <<- TRUE
      }
      values[[k]] <<- value
    }
  }
  on_warning <- function(warning) {
    warned[length(warned) + 1L] <<- k
    warnings[length(warned)] <<- conditionMessage(warning)[1]
    muffle()
  }
  on_error <- function(error) if (!length(trace)) trace <<- traceback_of(sys.calls(), call)
  # Handlers cost more than many a call, so they are set up again only after an error.
  while (k < size) {
    tryCatch(withCallingHandlers(the_rest(), warning = on_warning, error = on_error),
      error = function(error) {
        failed[length(failed) + 1L] <<- k
        classes[length(failed)] <<- class(error)[1]
        errors[length(failed)] <<- paste(conditionMessage(error), collapse = " ")
      }
    )
  }
  flush(stdout())
  list(
    values = unlist(values), lengths = lengths(values), is_random = is_random,
    failed = failed - 1L, classes = classes, errors = errors, trace = trace,
    warned = warned - 1L, warnings = unique(warnings),
    kinds = match(warnings, unique(warnings)) - 1L, repeats = which(is_repeat) - 1L
  )
}

# Whether two replicates gave equal data because they took no random numbers, or the same ones.
is_no_chance <- function(draw, last) {
  !identical(draw$before, last$before) &&
    (identical(draw$after, draw$before) || identical(draw$after, last$after))
}

# The calls from the user's function on, each with the line that made it.
traceback_of <- function(calls, start) {
  heads <- vapply(calls, function(call) deparse(call[[1]], nlines = 1), "")
  is_start <- vapply(calls, function(call) identical(as.list(call), as.list(start)), NA)
  first <- c(which(is_start | heads == "result_of"), 1)[1]
  last <- max(first, length(calls) - 1 - any(heads == ".handleSimpleError"))
  calls <- calls[utils::head(first:last, 30)]
  vapply(calls, function(call) {
    line <- attr(call, "srcref")
    place <- if (length(line)) paste0(attr(line, "srcfile")$filename, ", line ", line[1], ": ")
    paste0(place, substr(deparse(call, 200L, nlines = 1), 1, 200))
  }, "")
}

# A data set of an R generator, with those who had `entered`, and the columns that had `changed`.
at_look <- function(data, cut) {
  for (name in names(cut$changed)) data[[name]] <- cut$changed[[name]]
  only <- function(x) {
    if (NROW(x) != length(cut$entered)) {
      x
    } else if (length(dim(x)) == 2) {
      x[cut$entered, , drop = FALSE]
    } else {
      x[cut$entered]
    }
  }
  if (is.data.frame(data)) {
    return(`row.names<-`(only(data), NULL))
  }
  data[] <- lapply(data, only)
  data
}
