// A charger on ocpp-rpc in strict mode, which checks every frame against the OCPP schemas.
// It makes the calls that it reads, one JSON line each, and prints replies, calls and failures.
const { RPCClient } = require("ocpp-rpc");
const readline = require("readline");

const { configuration, rejects, ...link } = JSON.parse(process.argv[2]);
const client = new RPCClient({ protocols: ["ocpp1.6"], ...link, strictMode: true, reconnect: false });
const say = (line) => console.log(JSON.stringify(line));

client.on("strictValidationFailure", ({ error }) => say({ invalid: error.message }));
client.handle(({ method, params }) => {
  say({ method, params });
  if (method === "GetConfiguration") {
    const entries = Object.entries(configuration);
    return { configurationKey: entries.map(([key, value]) => ({ key, value, readonly: false })) };
  }
  const result = ({ component, variable }, more) => ({ component, variable, ...more });
  if (method === "GetVariables") {
    const found = (value) =>
      value ? { attributeStatus: "Accepted", attributeValue: value } : { attributeStatus: "UnknownVariable" };
    return { getVariableResult: params.getVariableData.map((it) => result(it, found(configuration[it.variable.name]))) };
  }
  if (method === "SetVariables") {
    return { setVariableResult: params.setVariableData.map((it) => result(it, { attributeStatus: "Accepted" })) };
  }
  const text = JSON.stringify(params);
  return { status: rejects.some((part) => text.includes(part)) ? "Rejected" : "Accepted" };
});

client
  .connect()
  .then(async () => {
    for await (const line of readline.createInterface({ input: process.stdin })) {
      say({ reply: await client.call(...JSON.parse(line)) });
    }
  })
  .catch((error) => say({ reply: { failed: error.code ?? error.message } }))
  .finally(() => process.exit());
