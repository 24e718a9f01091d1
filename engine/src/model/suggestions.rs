//! Near names for one that is misspelt.

/// Up to three of `known`, the nearest to `name` first.
pub(crate) fn nearest(name: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    const LEAST_SIMILARITY: f64 = 0.65;
    let wanted = name.to_lowercase();
    let score = |other: &str| strsim::jaro_winkler(&wanted, &other.to_lowercase());
    let mut near: Vec<(f64, String)> = known
        .into_iter()
        .map(|other| (score(other.as_ref()), other.as_ref().to_owned()))
        .filter(|(similarity, _)| *similarity >= LEAST_SIMILARITY)
        .collect();
    near.sort_by(|a, b| b.0.total_cmp(&a.0).then_with(|| a.1.cmp(&b.1)));
    near.dedup();

    near.into_iter().take(3).map(|(_, other)| other).collect()
}

/// The end of an error message that offers `suggestions`.
pub(crate) fn hint(suggestions: &[String]) -> String {
    let quoted: Vec<String> = suggestions.iter().map(|name| format!("{name:?}")).collect();
    if quoted.is_empty() {
        String::new()
    } else {
        format!("; did you mean {}?", quoted.join(" or "))
    }
}
