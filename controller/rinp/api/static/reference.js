// Renders the OpenAPI document as a page.

import { request } from "./client.js";
import { html, update } from "./dom.js";

const code = (text) => html("code", {}, text);
const prose = (text = "") => text.split("`").map((part, index) => (index % 2 ? code(part) : part));
const row = (...cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)));
const table = (title, rows) => rows.length > 0 && [title && html("h3", {}, title), html("table", {}, rows)];

function typeOf(schema) {
  const options = schema.anyOf ?? schema.oneOf;
  if (schema.$ref) {
    const name = schema.$ref.split("/").pop();
    return html("a", { href: `#${name}` }, name);
  }
  if (options) return options.map((option, index) => [index > 0 && " or ", typeOf(option)]);
  if (schema.enum || schema.const) return (schema.enum ?? [schema.const]).map((value, index) => [index > 0 && ", ", code(value)]);
  if (schema.type === "array") return ["list of ", typeOf(schema.items ?? schema.prefixItems[0])];
  if (schema.additionalProperties instanceof Object) return ["map of ", typeOf(schema.additionalProperties)];
  return schema.type ?? "anything";
}

function field(name, schema, isRequired, description) {
  const fallback = !isRequired && schema.default != null && [" Default: ", code(JSON.stringify(schema.default)), "."];
  return row([code(name), !isRequired && html("span", { class: "soft" }, " optional")], typeOf(schema), [prose(description), fallback]);
}

const content = (part) => Object.entries(part.content ?? {}).map(([media, { schema }]) => (schema ? typeOf(schema) : code(media)));

function operation({ method, path, summary, description, parameters, requestBody, responses }) {
  const parameter = (each) => field(each.name, each.schema, each.required, `In the ${each.in}. ${each.description ?? ""}`);
  return html("details", {},
    html("summary", {}, html("b", {}, method.toUpperCase()), code(path), html("span", { class: "soft" }, prose(summary))),
    description && html("p", {}, prose(description)),
    table("Request", [...parameters.map(parameter), ...(requestBody ? [row("Body", content(requestBody), "")] : [])]),
    table("Answers", Object.entries(responses).map(([status, each]) => row(status, content(each), prose(each.description)))));
}

const model = ([name, { description, properties, required = [] }]) =>
  html("details", { id: name },
    html("summary", {}, code(name), html("span", { class: "soft" }, prose(description))),
    table(null, Object.entries(properties).map(([key, each]) => field(key, each, required.includes(key), each.description))));

function openLinked() {
  const linked = document.getElementById(location.hash.slice(1));
  linked?.setAttribute("open", "");
  linked?.scrollIntoView();
}

const page = document.getElementById("reference");
try {
  const { info, tags, paths, components } = await request("GET", "openapi.json");
  const operations = Object.entries(paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, each]) => ({ method, path, ...each })));
  update(page,
    html("p", {}, prose(info.description)),
    tags.map(({ name }) => [html("h2", {}, name), operations.filter((each) => each.tags.includes(name)).map(operation)]),
    html("h2", {}, "Models"),
    Object.entries(components.schemas).map(model));
} catch (error) {
  update(page, html("p", { class: "bad" }, `The description could not be read: ${error.message}`));
}
addEventListener("hashchange", openLinked);
openLinked();
