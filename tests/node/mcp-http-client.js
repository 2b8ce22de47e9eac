// Uses a worktree of `paddock serve` through the official client, and prints what it saw.
// Arguments: the endpoint's URL and a protocol revision. The token is in TOKEN.
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";

const [url, revision] = process.argv.slice(2);
const client = new Client(
  { name: "paddock-tests", version: "1" },
  { capabilities: { roots: {} }, versionNegotiation: { mode: revision < "2026" ? "legacy" : { pin: revision } } },
);
// A folder of the client's own machine, which must not narrow the worktree away.
client.setRequestHandler("roots/list", () => ({ roots: [{ uri: "file:///somewhere/else" }] }));
const headers = { Authorization: `Bearer ${process.env.TOKEN}` };
await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));

const text = async (name, args) => (await client.callTool({ name, arguments: args })).content[0].text;
console.log(
  JSON.stringify({
    revision: client.getNegotiatedProtocolVersion(),
    tools: (await client.listTools()).tools.length,
    found: await text("grep", { pattern: "hello" }),
    outside: (await text("read_text_file", { path: "/etc/passwd" })).split(":")[0],
  }),
);
await client.close();
