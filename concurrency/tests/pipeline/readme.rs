//! The README's example compiles and runs, because it is the crate's doctest.

#[test]
fn the_readme_shows_the_doctest() {
    let readme = include_str!("../../../README.md");
    let lines = readme.lines().skip_while(|&line| line != "```rust").skip(1);
    let example: Vec<_> = lines.take_while(|&line| line != "```").collect();
    let docs =
        include_str!("../../src/lib.rs").lines().filter_map(|line| line.strip_prefix("//! "));
    assert!((1..=10).contains(&example.len()));
    assert!(docs.collect::<Vec<_>>().windows(example.len()).any(|lines| lines == example));
}
