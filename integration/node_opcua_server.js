// An independent OPC UA server for the tests: node node_opcua_server.js PORT PKI SHIFT LIFETIME
// SHIFT other namespaces come before ours. A channel's token lives for LIFETIME milliseconds.
// It prints "ready" once it listens on loopback.
const opcua = require("node-opcua");
const { DataType, StatusCodes, VariantArrayType } = opcua;
const [port, pki, shift, lifetime] = process.argv.slice(2);

const CONSTANTS = {
  Boolean: true,
  SByte: -128,
  Byte: 255,
  Int16: -32768,
  UInt16: 65535,
  Int32: -2147483648,
  UInt32: 4294967295,
  Int64: [0x80000000, 0],
  UInt64: [0xffffffff, 0xffffffff],
  Float: 1.5,
  Double: 0.1,
  String: "Fräser",
  DateTime: new Date("2026-03-01T08:00:00.250Z"),
  Guid: "72962B91-FA75-4AE6-8D28-B404DC7DAF63",
  ByteString: Buffer.from([1, 255]),
  LocalizedText: opcua.coerceLocalizedText("hello"),
  NodeId: opcua.coerceNodeId("ns=1;i=7"),
  StatusCode: StatusCodes.BadTimeout,
};

function addNodes(space) {
  for (let n = 0; n < Number(shift); n++) space.registerNamespace(`urn:other:${n}`);
  const plant = space.registerNamespace("urn:plant");
  const folder = plant.addFolder(space.rootFolder.objects, { browseName: "Plant" });
  const add = (nodeId, browseName, dataType, value, arrayType = VariantArrayType.Scalar) => {
    const valueRank = arrayType === VariantArrayType.Scalar ? -1 : 1;
    const node = plant.addVariable({ componentOf: folder, nodeId, browseName, dataType, valueRank });
    node.setValueFromSource({ dataType, arrayType, value });
    return node;
  };
  for (const [type, value] of Object.entries(CONSTANTS)) add(`s=${type}`, type, type, value);
  add("i=5", "Numbered", "Double", [1, 2, 3], VariantArrayType.Array);
  const counter = add("s=Counter", "Counter", "UInt32", 0);
  plant.addVariable({ componentOf: counter, nodeId: "i=6", browseName: "status", dataType: "Byte" });
  const level = plant.addAnalogDataItem({
    componentOf: folder,
    nodeId: "s=Level",
    browseName: "Level",
    dataType: "Double",
    engineeringUnitsRange: { low: 0, high: 1e6 },
    engineeringUnits: opcua.standardUnits.millimetre,
  });
  let count = 0;
  const advance = () => {
    counter.setValueFromSource({ dataType: DataType.UInt32, value: ++count });
    level.setValueFromSource({ dataType: DataType.Double, value: count });
  };
  advance();
  setInterval(advance, 20);
}

async function main() {
  const manager = (name) =>
    new opcua.OPCUACertificateManager({
      rootFolder: `${pki}/${name}`,
      automaticallyAcceptUnknownCertificate: true,
    });
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: opcua.RegisterServerMethod.HIDDEN,
    defaultSecureTokenLifetime: Number(lifetime),
    nodeset_filename: [opcua.nodesets.standard],
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    securityPolicies: [opcua.SecurityPolicy.None, opcua.SecurityPolicy.Basic256Sha256],
    userManager: { isValidUser: (user, password) => user === "recorder" && password === "sésame" },
    serverCapabilities: {
      maxSessions: 5,
      minSupportedSampleRate: 0,
      operationLimits: { maxNodesPerRead: 7, maxMonitoredItemsPerCall: 7, maxNodesPerBrowse: 2 },
    },
  });
  await server.initialize();
  addNodes(server.engine.addressSpace);
  await server.start();
  console.log("ready");
}

process.stdin.on("end", () => process.exit()).resume(); // never outlive the test
main();
