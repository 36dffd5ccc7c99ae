# Defines `hhg`, the Python library as an R object. bridge.py is the other half, and says why there are two.

hhg <- local({
  handle_of <- function(object) attr(object, "handle")

  encoded <- function(value) {
    if (inherits(value, "hhg_object")) {
      return(handle_of(value))
    }
    if (is.null(value) || is.function(value) || inherits(value, "python.builtin.object")) {
      return(value)
    }
    value <- in_base_types(value)
    if (is.list(value) && !inherits(value, c("data.frame", "sparse"))) {
      return(lapply(value, encoded))
    }
    serialize(value, NULL, version = 2) # Version 3 may keep a vector in a form that only R can unpack.
  }

  in_base_types <- function(value) {
    if (inherits(value, "POSIXlt")) {
      return(as.POSIXct(value))
    }
    if (is.character(value) && is.null(dim(value))) { # Python is slow to read texts, so each goes once.
      levels <- unique(as.vector(value))
      return(structure(match(value, levels), levels = levels, class = "texts"))
    }
    if (inherits(value, "sparseMatrix")) {
      for (class in c("CsparseMatrix", "generalMatrix", "dMatrix")) value <- methods::as(value, class)
      slots <- list(i = value@i, p = value@p, x = value@x, dim = dim(value), dimnames = dimnames(value))
      return(structure(slots, class = "sparse"))
    }
    if (inherits(value, c("dist", "Matrix"))) {
      return(as.matrix(value))
    }
    if (is.data.frame(value)) {
      # Only what Python reads: a tibble or a data.table carries more.
      kept <- attributes(value)[intersect(c("names", "row.names", "record"), names(attributes(value)))]
      value <- lapply(value, in_base_types)
      attributes(value) <- c(kept, class = "data.frame")
    }
    value
  }

  decoded <- function(value) {
    if (inherits(value, "python.builtin.object")) {
      return(as_object(value))
    }
    if (is.list(value)) {
      return(lapply(value, decoded))
    }
    if (is.raw(value)) {
      value <- unserialize(value)
    }
    if (is.data.frame(value)) {
      # As a factor, a variable's name would pick a column by its code.
      for (column in which(vapply(value, is.factor, TRUE))) value[[column]] <- as.character(value[[column]])
    }
    value
  }

  as_object <- function(handle) {
    call <- function(...) {
      given <- lapply(list(...), encoded)
      is_named <- if (is.null(names(given))) logical(length(given)) else nzchar(names(given))
      on.exit(for (text in handle$warned) warning(text, call. = FALSE))
      decoded(handle$call(unname(given[!is_named]), if (any(is_named)) given[is_named]))
    }
    structure(call, handle = handle, class = "hhg_object")
  }

  member <- function(x, name) decoded(handle_of(x)$member(name))
  members <- function(x, pattern = "") grep(pattern, decoded(handle_of(x)$names()), value = TRUE)
  show <- function(x, ...) {
    writeLines(handle_of(x)$text())
    invisible(x)
  }
  registerS3method("$", "hhg_object", member)
  registerS3method("[[", "hhg_object", member)
  registerS3method("print", "hhg_object", show)
  registerS3method(".DollarNames", "hhg_object", members, envir = asNamespace("utils"))

  as_object(reticulate::import("hhg._r.bridge")$client())
})
