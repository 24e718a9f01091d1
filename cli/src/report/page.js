// Fills the page from the report's data. The selection lives in the address (#loop-1, #policy-2,
// #failure-3), so a link to a finding can be shared.

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("report").textContent);
const findings = new Map();
let map;

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function select(key) {
  location.hash = key;
}

function register(element, tone, index, finding) {
  const key = `${tone}-${index + 1}`;
  findings.set(key, { tone, element, ...finding });
  element.addEventListener("click", () => select(key));
}

function fillHeader() {
  document.title = `${report.title} – deltanet report`;
  byId("title").textContent = report.title;
  byId("counts").textContent = report.counts;
  for (const { tone, text } of report.verdicts) add(byId("verdicts"), "li", tone, text);
  byId("caveats").textContent = report.caveats.join(" ");
  byId("caveats").hidden = report.caveats.length === 0;
}

function fillFindings(section, tone, list) {
  section.hidden = list.length === 0;
  list.forEach((finding, index) => {
    const button = add(section, "button", `finding ${tone}`);
    add(button, "span", "", finding.title);
    add(button, "span", "quiet", finding.subtitle);
    register(button, tone, index, finding);
  });
}

function fillFailures(section) {
  if (report.failures.length === 0) return void add(section, "p", "quiet", "The network has no links.");
  const table = add(section, "table");
  const head = add(add(table, "thead"), "tr");
  for (const name of ["Link", "Looping", "Stranded", "Affected"]) add(head, "th", "", name);
  const body = add(table, "tbody");
  report.failures.forEach((failure, index) => {
    const row = add(body, "tr", "failure");
    const name = add(row, "td");
    add(name, "button", "", failure.title);
    if (failure.subtitle) add(name, "span", "policy", failure.subtitle);
    failure.cells.forEach((text, column) => {
      add(row, "td", text === "0" ? "quiet" : column === 0 ? "loop" : "", text);
    });
    register(row, "failure", index, failure);
  });
}

function showSelection() {
  const selected = findings.get(location.hash.slice(1));
  for (const finding of findings.values()) finding.element.classList.toggle("selected", finding === selected);
  selected?.element.scrollIntoView({ block: "nearest" });
  const violations = [...findings.values()].filter(({ tone }) => tone !== "failure").reverse();
  map.show(selected ? [selected] : violations, Boolean(selected));

  const details = byId("details");
  details.replaceChildren();
  details.className = selected?.tone ?? "";
  add(details, "h2", "", selected?.title ?? "Select a loop, a policy, a filter or a link to see more");
  const list = add(details, "dl");
  for (const [term, text] of selected?.details ?? report.glossary) {
    add(list, "dt", "", term);
    add(list, "dd", "", text);
  }
}

function drawMap() {
  const groups = new Map(byId("grouped").checked ? report.grouping.groups : []);
  const vertexOf = (node) => groups.get(node) ?? node;
  map = new TopologyMap(byId("map"), report, vertexOf, (rank) => select(`failure-${rank + 1}`));
  byId("map-note").textContent = map.leftOut ? `The ${map.leftOut} least connected are not drawn.` : "";
  showSelection();
}

fillHeader();
fillFindings(byId("loops"), "loop", report.loops);
fillFindings(byId("policies"), "policy", report.violations);
fillFindings(byId("filters"), "filter", report.filters);
byId("filter-legend").hidden = report.filters.length === 0;
fillFailures(byId("failures"));
if (report.grouping) {
  byId("grouping").hidden = false;
  byId("grouping").lastElementChild.textContent = report.grouping.label;
  byId("grouped").checked = true;
}
byId("grouped").addEventListener("change", drawMap);
byId("overview").addEventListener("click", () => {
  select("all");
  map.resetView();
});
addEventListener("hashchange", showSelection);
enablePanAndZoom(byId("map"));
drawMap();
