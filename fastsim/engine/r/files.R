# Loads the user's file, and tells what is in it.
#
# The texts of that file and of those that it sources are held, and travel with the study. So
# `source` and `sys.source` are replaced by ones that read a file only if its text is not held yet.

`%or%` <- function(value, otherwise) if (is.null(value)) otherwise else value

texts <- list()
paths <- list()
parsed <- list()
# Where a relative path may lead beside the working folder, and the folder of a `chdir = TRUE`.
beside <- inside <- ""
# The statements that are being run, the innermost last.
places <- character()
# Only the first loading reads files. One that was read later might have been edited since.
may_read <- FALSE

load_script <- function(path, held, tells) {
  texts <<- held
  may_read <<- !length(held)
  on.exit(may_read <<- FALSE)
  beside <<- dirname(path)
  own <- list(source = source_held, sys.source = sys_source_held)
  own[paste0("base::", names(own))] <- own
  attach(own, name = "fastsim", warn.conflicts = FALSE)
  # Whatever the file draws as it loads is the same in every process.
  set.seed(0)
  failure_of(function() {
    run_file(path, globalenv())
    if (tells) list(statements = statements(), texts = texts, paths = paths) else list()
  })
}

failure_of <- function(work) {
  shown <- function(warning) {
    message("Warning in R: ", conditionMessage(warning))
    muffle()
  }
  tryCatch(withCallingHandlers(work(), warning = shown), error = function(error) {
    package <- if (inherits(error, "packageNotFoundError")) error$package
    list(error = conditionMessage(error), place = places[length(places)], package = package)
  })
}

muffle <- function() {
  if (getOption("warn") < 2 && !is.null(findRestart("muffleWarning"))) {
    invokeRestart("muffleWarning")
  }
}

source_held <- function(file, local = FALSE, ..., chdir = FALSE) {
  where <- if (isTRUE(local)) parent.frame() else if (isFALSE(local)) globalenv() else local
  if (missing(file) || !is.character(file) || grepl("://", file, fixed = TRUE)) {
    return(base::source(file, where, ..., chdir = chdir))
  }
  key <- if (nzchar(inside) && !grepl("^[/~]", file)) file.path(inside, file) else file
  hold(key, file)
  if (chdir) {
    before <- c(inside, getwd())
    on.exit({
      inside <<- before[1]
      setwd(before[2])
    })
    inside <<- dirname(key)
    for (folder in dirname(found_at(file))) setwd(folder)
  }
  invisible(run_file(key, where))
}

sys_source_held <- function(file, envir = baseenv(), chdir = FALSE, ...) {
  source_held(file, envir, chdir = chdir)
}

# With `base::source` as one name, which leads to the replacement. Packages keep the original.
redirected <- function(code) {
  if (is.call(code) && all(all.names(code) %in% c("::", ":::", "base", "source", "sys.source"))) {
    name <- sub(":::", "::", deparse(code)[1], fixed = TRUE)
    if (name %in% c("base::source", "base::sys.source")) {
      return(as.name(name))
    }
  }
  for (k in seq_along(code)) {
    if (is.call(code[[k]]) && "base" %in% all.names(code[[k]])) code[[k]] <- redirected(code[[k]])
  }
  code
}

found_at <- function(file) {
  choices <- c(file, file.path(beside, file))
  utils::head(choices[utils::file_test("-f", choices)], 1)
}

hold <- function(key, file = key) {
  if (is.null(texts[[key]])) {
    if (!may_read) {
      stop(call. = FALSE,
        "source ", file, " at the top level of the R file, by a path that is always the same. ",
        "It was not read with the study"
      )
    }
    path <- found_at(file)
    if (!length(path)) stop("there is no file ", file, " in ", getwd(), call. = FALSE)
    bytes <- readBin(path, "raw", file.size(path))
    if (any(bytes == 0) || !validUTF8(text <- rawToChar(bytes))) {
      stop(path, " is not in UTF-8. Save it as UTF-8", call. = FALSE)
    }
    Encoding(text) <- "UTF-8"
    texts[[key]] <<- gsub("\r\n?", "\n", sub(paste0("^", intToUtf8(0xFEFF)), "", text))
    paths[[key]] <<- normalizePath(path)
  }
  if (is.null(parsed[[key]])) {
    lines <- strsplit(texts[[key]], "\n", fixed = TRUE)[[1]]
    origin <- srcfilecopy(basename(key), lines)
    parsed[[key]] <<- redirected(parse(text = c(lines, ""), srcfile = origin, encoding = "UTF-8"))
  }
  parsed[[key]]
}

run_file <- function(key, where) {
  code <- hold(key)
  depth <- length(places)
  value <- NULL
  for (k in seq_along(code)) {
    places[depth + 1] <<- paste0(key, ", line ", attr(code, "srcref")[[k]][1])
    value <- eval(code[[k]], where)
  }
  length(places) <<- depth
  list(value = value, visible = FALSE)
}

# Of all the files, with those that a function would source only when it is called.
statements <- function() {
  found <- list()
  done <- character()
  while (!is.na(key <- setdiff(names(parsed), done)[1])) {
    done <- c(done, key)
    for (k in seq_along(parsed[[key]])) {
      words <- tokens(parsed[[key]][[k]])
      lines <- as.integer(attr(parsed[[key]], "srcref")[[k]])[c(1, 3)]
      found[[length(found) + 1]] <- list(file = key, lines = lines, tokens = words)
      after <- grep("^`(base::)?(sys\\.)?source$", words) + 1
      after <- words[after + (words[after] == "=file")]
      for (file in substring(after[startsWith(after, "\"")], 2)) {
        if (!is.null(texts[[file]]) || length(found_at(file))) try(hold(file), silent = TRUE)
      }
    }
  }
  found
}

# Code with no comments or layout, in a form that no version of R changes. A call is in brackets,
# and a name starts with `, a string with ", and the name of an argument with =.
tokens <- function(code) {
  if (is.symbol(code)) {
    paste0("`", as.character(code))
  } else if (is.call(code) || is.pairlist(code)) {
    parts <- as.list(code)
    if (is.call(code) && identical(code[[1]], quote(`function`))) parts <- parts[1:3]
    words <- lapply(parts, tokens)
    for (k in which(nzchar(names(parts)))) words[[k]] <- c(paste0("=", names(parts)[k]), words[[k]])
    c("(", unlist(words, use.names = FALSE), ")")
  } else if (is.character(code)) {
    paste0("\"", code)
  } else {
    paste(typeof(code), if (is.double(code)) sprintf("%.15g", code) else as.character(code))
  }
}

# `needed` has for each package the names that the function takes from it. It may do without those
# that are `asked` about.
describe <- function(name, needed, asked) {
  failure_of(function() {
    is_function <- function(each) is.function(globalenv()[[each]])
    if (!is_function(name)) {
      return(list(functions = Filter(is_function, ls(globalenv()))))
    }
    for (package in names(needed)) {
      loadNamespace(package)
      for (each in needed[[package]]) getExportedValue(package, each)
    }
    for (package in asked) requireNamespace(package, quietly = TRUE)
    loaded <- sort(loadedNamespaces(), method = "radix")
    about <- lapply(loaded, function(each) utils::packageDescription(each))
    added <- !vapply(about, function(each) identical(each$Priority, "base"), NA)
    arguments <- as.list(formals(args(globalenv()[[name]])))
    list(
      defaults = lapply(arguments, default_of),
      required = as.character(names(arguments)[vapply(arguments, identical, NA, quote(expr = ))]),
      r = as.character(getRversion()),
      packages = loaded[added],
      versions = vapply(about[added], function(each) each$Version, "")
    )
  })
}

# A constant stands as itself, and anything else as its code.
default_of <- function(code) {
  if (identical(code, quote(expr = ))) {
    NULL
  } else if (all(all.names(code) %in% c("c", "list", "(", ":", "-", "+", "*", "/", "^", "T", "F"))) {
    eval(code, baseenv())
  } else {
    paste("R:", paste(deparse(code), collapse = " "))
  }
}
