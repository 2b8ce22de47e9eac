// Uses `paddock mcp` through the official client, and prints what it saw for tests/e2e/mcp.rs.
// Arguments: the paddock binary and a protocol revision. It runs in the test's home directory.
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";

const [paddock, revision] = process.argv.slice(2);
const hasSession = revision < "2026";

let roots = [];
const client = new Client(
  { name: "paddock-tests", version: "1" },
  { capabilities: { roots: { listChanged: true } }, versionNegotiation: { mode: hasSession ? "legacy" : { pin: revision } } },
);
client.setRequestHandler("roots/list", () => ({ roots: roots.map((path) => ({ uri: pathToFileURL(path).href })) }));
await client.connect(new StdioClientTransport({ command: paddock, args: ["mcp", "app"] }));

async function setRoots(...paths) {
  roots = paths;
  if (hasSession) await client.sendRootsListChanged();
}

/** The result's text, or the reason of a failure. */
async function call(name, args) {
  const { content, isError } = await client.callTool({ name, arguments: args });
  return isError ? content[0].text.split(":")[0] : content[0].text;
}
const read = (path) => call("read_text_file", { path });

const { tools } = await client.listTools();
const report = {
  revision: client.getNegotiatedProtocolVersion(),
  tools: tools.length,
  schemaKeyword: JSON.stringify(tools).includes("$schema"),
  read: (await client.callTool({ name: "read_text_file", arguments: { path: "a.txt", head: 2 } })).structuredContent,
};
report.large = [await read("large.log"), (await read("fitting.log")).length];
await setRoots("app/sub", "outside");
report.narrowed = [
  await call("list_allowed_directories", {}),
  await read("inner"),
  await read("../a.txt"),
  await read(resolve("outside/secret")),
];
await setRoots("/");
report.widened = [await call("list_allowed_directories", {}), await read(resolve("outside/secret"))];

await client.close();
console.log(JSON.stringify(report));
