# Sums up an LCOV report by file, without the tests, and lists the lines that were not reached.
$1 == "SF" {
    file = $2
    reached = lines = number = 0
    missed = ""
    tests_begin = file ~ /\/test(s|ing)\.rs$/ ? 0 : 1e9
    while ((getline text < file) > 0)
        if (++number < tests_begin && text == "mod tests {") tests_begin = number
    close(file)
}
$1 == "DA" && $2 < tests_begin {
    lines++
    if ($3 > 0) reached++; else missed = missed " " $2
}
$1 == "end_of_record" && lines {
    sub(/.*\/src\//, "", file)
    printf "  %s: %d of %d%s\n", file, reached, lines, missed ? ", but not" missed : ""
    all_reached += reached
    all_lines += lines
}
END { printf "%s: %d of %d lines\n", target, all_reached, all_lines }
