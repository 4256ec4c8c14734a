paths! { text: Diagnostic, MAX_FILE_BYTES, MAX_LINES, MAX_LINE_BYTES, Severity, Source, Span,
    nearest }
methods! { text::Diagnostic: new(String) -> text::Diagnostic, warning(String) -> text::Diagnostic,
    into_warning(text::Diagnostic) -> text::Diagnostic,
    at(text::Diagnostic, text::Span) -> text::Diagnostic,
    help(text::Diagnostic, String) -> text::Diagnostic,
    suggest(text::Diagnostic, &str, Vec<&str>) -> text::Diagnostic,
    note(text::Diagnostic, String) -> text::Diagnostic,
    context(text::Diagnostic, &'static str) -> text::Diagnostic, message(&text::Diagnostic) -> &str,
    span(&text::Diagnostic) -> Option<&text::Span>, fixes(&text::Diagnostic) -> &[String],
    severity(&text::Diagnostic) -> text::Severity }
variants! { text::Severity: Error, Warning }
methods! { text::Source: check_size(&text::Source, &str, usize) -> Result<(), text::Diagnostic>,
    check_lines(&text::Source) -> Result<(), text::Diagnostic>, new(String, String) -> text::Source,
    renumbered(&text::Source, String, usize, u32) -> text::Source,
    from_bytes(String, Vec<u8>) -> Result<text::Source, text::Diagnostic>,
    read(&'static Path) -> Result<text::Source, text::Diagnostic>,
    from_reader(String, &'static [u8]) -> Result<text::Source, text::Diagnostic>,
    name(&text::Source) -> &str, text(&text::Source) -> &str,
    span(&text::Source, Range<usize>) -> text::Span, span_of(&text::Source, &str) -> text::Span,
    line_span(&text::Source, usize) -> text::Span, lines(&text::Source) }
methods! { text::Span: source(&text::Span) -> &text::Source, range(&text::Span) -> Range<usize>,
    line(&text::Span) -> usize, column(&text::Span) -> usize, text(&text::Span) -> &str,
    error(&text::Span, String) -> text::Diagnostic }
functions! { text: nearest(&str, Vec<&str>) -> Option<&str> }
