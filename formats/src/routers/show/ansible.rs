//! The outputs inside Ansible's JSON: a registered result, a loop's `results`, or a callback's whole run.

use serde_json::Value;

/// The answer to one command.
pub(in crate::routers) struct Answer {
    pub host: Option<String>,
    pub command: String,
    pub text: String,
    /// How many lines of the document come before it.
    pub offset: u32,
    /// Whether each of its lines has a line of the document.
    pub is_spread: bool,
}

pub(in crate::routers) fn answers(document: &str) -> Vec<Answer> {
    let mut search = Search { document, all: Vec::new() };
    let is_likely =
        ["stdout\"", "stdout_lines\"", "\"msg\""].iter().any(|key| document.contains(key));
    if let Some(value) = is_likely.then(|| serde_json::from_str(document).ok()).flatten() {
        search.visit(&value, None, None);
    }
    search.all
}

struct Search<'a> {
    document: &'a str,
    all: Vec<Answer>,
}

impl Search<'_> {
    fn visit(&mut self, value: &Value, host: Option<&str>, key: Option<&str>) {
        let Value::Object(object) = value else {
            return value
                .as_array()
                .into_iter()
                .flatten()
                .for_each(|item| self.visit(item, host, None));
        };
        // `debug` prints a variable under its own name, such as `out.stdout`.
        let find =
            |ending: &str| object.iter().find(|(key, _)| key.rsplit('.').next() == Some(ending));
        let message = || {
            find("msg").filter(|(_, own)| {
                own.is_array() || own.as_str().is_some_and(|text| text.contains('\n'))
            })
        };
        let Some((name, output)) = find("stdout").or_else(|| find("stdout_lines")).or_else(message)
        else {
            for (name, inner) in object {
                // A variable has a name too, so only `hosts` says that the keys are devices.
                self.visit(inner, if key == Some("hosts") { Some(name) } else { host }, Some(name));
            }
            return;
        };
        let is_line = |item: &Value| item.as_str().is_some_and(|text| !text.contains('\n'));
        let outputs = match output {
            Value::Array(items) if name.ends_with("stdout") || !items.iter().all(is_line) => {
                &items[..]
            }
            one => std::slice::from_ref(one),
        };
        for (index, output) in outputs.iter().enumerate() {
            let listed = value.pointer(&format!("/invocation/module_args/commands/{index}"));
            let command = listed
                .map(|own| own.get("command").unwrap_or(own))
                .or(value.get("cmd"))
                .or(value.get("item"));
            self.add(output, host, command.map(|own| joined(own, " ")).unwrap_or_default());
        }
    }

    fn add(&mut self, output: &Value, host: Option<&str>, command: String) {
        let lines = output.as_array().filter(|items| items.iter().all(Value::is_string));
        let text = if output.is_string() || lines.is_some() {
            joined(output, "\n")
        } else {
            output.to_string()
        };
        let offset = |at: usize| self.document[..at].matches('\n').count() as u32;
        let (offset, is_spread) = match lines.and_then(|lines| self.spread(lines)) {
            Some(at) => (offset(at), true),
            None => (self.document.find(&output.to_string()).map_or(0, offset), false),
        };
        // The lines of a document inside a string are not the file's.
        let is_document =
            !is_spread && serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
        let text = if is_document { text.replace('\n', " ") } else { text.replace("\r\n", "\n") };
        self.all.push(Answer { host: host.map(str::to_owned), command, text, offset, is_spread });
    }

    /// Where the document has `lines`, each on a line of its own.
    fn spread(&self, lines: &[Value]) -> Option<usize> {
        let quoted: Vec<String> = lines.iter().map(Value::to_string).collect();
        let mut starts = self.document.match_indices(quoted.first()?.as_str()).map(|(at, _)| at);
        starts.find(|&at| {
            let own = self.document[at..].lines().map(|line| line.trim().trim_end_matches(','));
            own.take(quoted.len()).eq(quoted.iter().map(String::as_str))
        })
    }
}

fn joined(value: &Value, separator: &str) -> String {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    Vec::from_iter(items.iter().filter_map(Value::as_str)).join(separator)
}
