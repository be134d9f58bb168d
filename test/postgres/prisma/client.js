/* oxlint-disable */
// Made by generate.js from schema.prisma. Do not edit.
var __defProp = Object.defineProperty;
var __export = (target, all) => {
  for (var name in all)
    __defProp(target, name, { get: all[name], enumerable: true });
};

// generated/client.ts
import * as path from "node:path";
import { fileURLToPath } from "node:url";

// generated/internal/class.ts
import * as runtime from "@prisma/client/runtime/client";
var config = {
  "previewFeatures": [],
  "clientVersion": "7.10.1",
  "engineVersion": "d1b3f377ca835d73fd50954a5e22128b9ebdd6b8",
  "activeProvider": "postgresql",
  "inlineSchema": '// After a change here, or a new @prisma/client, run: node test/postgres/prisma/generate.js\n\ngenerator client {\n  provider     = "prisma-client"\n  output       = "generated"\n  moduleFormat = "esm"\n}\n\ndatasource db {\n  provider = "postgresql"\n}\n\nmodel Note {\n  id       String @id\n  tenantId String @default(dbgenerated()) @map("tenant_id")\n  space    String @default(dbgenerated())\n  tags     Tag[]\n\n  @@map("note")\n}\n\nmodel Tag {\n  id       String @id\n  tenantId String @default(dbgenerated()) @map("tenant_id")\n  noteId   String @map("note_id")\n  note     Note   @relation(fields: [noteId], references: [id])\n\n  @@map("tag")\n}\n',
  "runtimeDataModel": {
    "models": {},
    "enums": {},
    "types": {}
  },
  "parameterizationSchema": {
    "strings": [],
    "graph": ""
  }
};
config.runtimeDataModel = JSON.parse('{"models":{"Note":{"fields":[{"name":"id","kind":"scalar","type":"String"},{"name":"tenantId","kind":"scalar","type":"String","dbName":"tenant_id"},{"name":"space","kind":"scalar","type":"String"},{"name":"tags","kind":"object","type":"Tag","relationName":"NoteToTag"}],"dbName":"note","schema":null},"Tag":{"fields":[{"name":"id","kind":"scalar","type":"String"},{"name":"tenantId","kind":"scalar","type":"String","dbName":"tenant_id"},{"name":"noteId","kind":"scalar","type":"String","dbName":"note_id"},{"name":"note","kind":"object","type":"Note","relationName":"NoteToTag"}],"dbName":"tag","schema":null}},"enums":{},"types":{}}');
config.parameterizationSchema = {
  strings: JSON.parse('["where","orderBy","cursor","note","tags","_count","Note.findUnique","Note.findUniqueOrThrow","Note.findFirst","Note.findFirstOrThrow","Note.findMany","data","Note.createOne","Note.createMany","Note.createManyAndReturn","Note.updateOne","Note.updateMany","Note.updateManyAndReturn","create","update","Note.upsertOne","Note.deleteOne","Note.deleteMany","having","_min","_max","Note.groupBy","Note.aggregate","Tag.findUnique","Tag.findUniqueOrThrow","Tag.findFirst","Tag.findFirstOrThrow","Tag.findMany","Tag.createOne","Tag.createMany","Tag.createManyAndReturn","Tag.updateOne","Tag.updateMany","Tag.updateManyAndReturn","Tag.upsertOne","Tag.deleteOne","Tag.deleteMany","Tag.groupBy","Tag.aggregate","AND","OR","NOT","id","tenantId","noteId","equals","in","notIn","lt","lte","gt","gte","contains","startsWith","endsWith","not","space","every","some","none","is","isNot","connectOrCreate","upsert","createMany","set","disconnect","delete","connect","updateMany","deleteMany"]'),
  graph: "XhIgBwQAAD0AICwAADsAMC0AAAkAEC4AADsAMC8BAAAAATABADwAIT0BADwAIQEAAAABACAHAwAAPwAgLAAAPgAwLQAAAwAQLgAAPgAwLwEAPAAhMAEAPAAhMQEAPAAhAQMAAFgAIAcDAAA_ACAsAAA-ADAtAAADABAuAAA-ADAvAQAAAAEwAQA8ACExAQA8ACEDAAAAAwAgAQAABAAwAgAABQAgAQAAAAMAIAEAAAABACAHBAAAPQAgLAAAOwAwLQAACQAQLgAAOwAwLwEAPAAhMAEAPAAhPQEAPAAhAQQAAFcAIAMAAAAJACABAAAKADACAAABACADAAAACQAgAQAACgAwAgAAAQAgAwAAAAkAIAEAAAoAMAIAAAEAIAQEAABWACAvAQAAAAEwAQAAAAE9AQAAAAEBCwAADgAgAy8BAAAAATABAAAAAT0BAAAAAQELAAAQADABCwAAEAAwBAQAAEkAIC8BAEMAITABAEMAIT0BAEMAIQIAAAABACALAAATACADLwEAQwAhMAEAQwAhPQEAQwAhAgAAAAkAIAsAABUAIAIAAAAJACALAAAVACADAAAAAQAgEgAADgAgEwAAEwAgAQAAAAEAIAEAAAAJACADBQAARgAgGAAASAAgGQAARwAgBiwAADoAMC0AABwAEC4AADoAMC8BADYAITABADYAIT0BADYAIQMAAAAJACABAAAbADAXAAAcACADAAAACQAgAQAACgAwAgAAAQAgAQAAAAUAIAEAAAAFACADAAAAAwAgAQAABAAwAgAABQAgAwAAAAMAIAEAAAQAMAIAAAUAIAMAAAADACABAAAEADACAAAFACAEAwAARQAgLwEAAAABMAEAAAABMQEAAAABAQsAACQAIAMvAQAAAAEwAQAAAAExAQAAAAEBCwAAJgAwAQsAACYAMAQDAABEACAvAQBDACEwAQBDACExAQBDACECAAAABQAgCwAAKQAgAy8BAEMAITABAEMAITEBAEMAIQIAAAADACALAAArACACAAAAAwAgCwAAKwAgAwAAAAUAIBIAACQAIBMAACkAIAEAAAAFACABAAAAAwAgAwUAAEAAIBgAAEIAIBkAAEEAIAYsAAA1ADAtAAAyABAuAAA1ADAvAQA2ACEwAQA2ACExAQA2ACEDAAAAAwAgAQAAMQAwFwAAMgAgAwAAAAMAIAEAAAQAMAIAAAUAIAYsAAA1ADAtAAAyABAuAAA1ADAvAQA2ACEwAQA2ACExAQA2ACEOBQAAOAAgGAAAOQAgGQAAOQAgMgEAAAABMwEAAAAENAEAAAAENQEAAAABNgEAAAABNwEAAAABOAEAAAABOQEAAAABOgEAAAABOwEAAAABPAEANwAhDgUAADgAIBgAADkAIBkAADkAIDIBAAAAATMBAAAABDQBAAAABDUBAAAAATYBAAAAATcBAAAAATgBAAAAATkBAAAAAToBAAAAATsBAAAAATwBADcAIQgyAgAAAAEzAgAAAAQ0AgAAAAQ1AgAAAAE2AgAAAAE3AgAAAAE4AgAAAAE8AgA4ACELMgEAAAABMwEAAAAENAEAAAAENQEAAAABNgEAAAABNwEAAAABOAEAAAABOQEAAAABOgEAAAABOwEAAAABPAEAOQAhBiwAADoAMC0AABwAEC4AADoAMC8BADYAITABADYAIT0BADYAIQcEAAA9ACAsAAA7ADAtAAAJABAuAAA7ADAvAQA8ACEwAQA8ACE9AQA8ACELMgEAAAABMwEAAAAENAEAAAAENQEAAAABNgEAAAABNwEAAAABOAEAAAABOQEAAAABOgEAAAABOwEAAAABPAEAOQAhAz4AAAMAID8AAAMAIEAAAAMAIAcDAAA_ACAsAAA-ADAtAAADABAuAAA-ADAvAQA8ACEwAQA8ACExAQA8ACEJBAAAPQAgLAAAOwAwLQAACQAQLgAAOwAwLwEAPAAhMAEAPAAhPQEAPAAhQQAACQAgQgAACQAgAAAAAUYBAAAAAQUSAABaACATAABdACBDAABbACBEAABcACBJAAABACADEgAAWgAgQwAAWwAgSQAAAQAgAAAACxIAAEoAMBMAAE8AMEMAAEsAMEQAAEwAMEUAAE0AIEYAAE4AMEcAAE4AMEgAAE4AMEkAAE4AMEoAAFAAMEsAAFEAMAIvAQAAAAEwAQAAAAECAAAABQAgEgAAVQAgAwAAAAUAIBIAAFUAIBMAAFQAIAELAABZADAHAwAAPwAgLAAAPgAwLQAAAwAQLgAAPgAwLwEAAAABMAEAPAAhMQEAPAAhAgAAAAUAIAsAAFQAIAIAAABSACALAABTACAGLAAAUQAwLQAAUgAQLgAAUQAwLwEAPAAhMAEAPAAhMQEAPAAhBiwAAFEAMC0AAFIAEC4AAFEAMC8BADwAITABADwAITEBADwAIQIvAQBDACEwAQBDACECLwEAQwAhMAEAQwAhAi8BAAAAATABAAAAAQQSAABKADBDAABLADBFAABNACBJAABOADAAAQQAAFcAIAIvAQAAAAEwAQAAAAEDLwEAAAABMAEAAAABPQEAAAABAgAAAAEAIBIAAFoAIAMAAAAJACASAABaACATAABeACAFAAAACQAgCwAAXgAgLwEAQwAhMAEAQwAhPQEAQwAhAy8BAEMAITABAEMAIT0BAEMAIQIEBgIFAAMBAwABAQQHAAAAAAMFAAgYAAkZAAoAAAADBQAIGAAJGQAKAQMAAQEDAAEDBQAPGAAQGQARAAAAAwUADxgAEBkAEQYCAQcIAQgLAQkMAQoNAQwPAQ0RBA4SBQ8UARAWBBEXBhQYARUZARYaBBodBxseCxwfAh0gAh4hAh8iAiAjAiElAiInBCMoDCQqAiUsBCYtDScuAigvAikwBCozDis0Eg"
};
async function decodeBase64AsWasm(wasmBase64) {
  const { Buffer: Buffer2 } = await import("node:buffer");
  const wasmArray = Buffer2.from(wasmBase64, "base64");
  return new WebAssembly.Module(wasmArray);
}
config.compilerWasm = {
  getRuntime: async () => await import("@prisma/client/runtime/query_compiler_fast_bg.postgresql.mjs"),
  getQueryCompilerWasmModule: async () => {
    const { wasm } = await import("@prisma/client/runtime/query_compiler_fast_bg.postgresql.wasm-base64.mjs");
    return await decodeBase64AsWasm(wasm);
  },
  importName: "./query_compiler_fast_bg.js"
};
function getPrismaClientClass() {
  return runtime.getPrismaClient(config);
}

// generated/internal/prismaNamespace.ts
var prismaNamespace_exports = {};
__export(prismaNamespace_exports, {
  AnyNull: () => AnyNull2,
  DbNull: () => DbNull2,
  Decimal: () => Decimal2,
  JsonNull: () => JsonNull2,
  ModelName: () => ModelName,
  NoteScalarFieldEnum: () => NoteScalarFieldEnum,
  NullTypes: () => NullTypes2,
  PrismaClientInitializationError: () => PrismaClientInitializationError2,
  PrismaClientKnownRequestError: () => PrismaClientKnownRequestError2,
  PrismaClientRustPanicError: () => PrismaClientRustPanicError2,
  PrismaClientUnknownRequestError: () => PrismaClientUnknownRequestError2,
  PrismaClientValidationError: () => PrismaClientValidationError2,
  QueryMode: () => QueryMode,
  SortOrder: () => SortOrder,
  Sql: () => Sql2,
  TagScalarFieldEnum: () => TagScalarFieldEnum,
  TransactionIsolationLevel: () => TransactionIsolationLevel,
  defineExtension: () => defineExtension,
  empty: () => empty2,
  getExtensionContext: () => getExtensionContext,
  join: () => join2,
  prismaVersion: () => prismaVersion,
  raw: () => raw2,
  sql: () => sql
});
import * as runtime2 from "@prisma/client/runtime/client";
var PrismaClientKnownRequestError2 = runtime2.PrismaClientKnownRequestError;
var PrismaClientUnknownRequestError2 = runtime2.PrismaClientUnknownRequestError;
var PrismaClientRustPanicError2 = runtime2.PrismaClientRustPanicError;
var PrismaClientInitializationError2 = runtime2.PrismaClientInitializationError;
var PrismaClientValidationError2 = runtime2.PrismaClientValidationError;
var sql = runtime2.sqltag;
var empty2 = runtime2.empty;
var join2 = runtime2.join;
var raw2 = runtime2.raw;
var Sql2 = runtime2.Sql;
var Decimal2 = runtime2.Decimal;
var getExtensionContext = runtime2.Extensions.getExtensionContext;
var prismaVersion = {
  client: "7.10.1",
  engine: "d1b3f377ca835d73fd50954a5e22128b9ebdd6b8"
};
var NullTypes2 = {
  DbNull: runtime2.NullTypes.DbNull,
  JsonNull: runtime2.NullTypes.JsonNull,
  AnyNull: runtime2.NullTypes.AnyNull
};
var DbNull2 = runtime2.DbNull;
var JsonNull2 = runtime2.JsonNull;
var AnyNull2 = runtime2.AnyNull;
var ModelName = {
  Note: "Note",
  Tag: "Tag"
};
var TransactionIsolationLevel = runtime2.makeStrictEnum({
  ReadUncommitted: "ReadUncommitted",
  ReadCommitted: "ReadCommitted",
  RepeatableRead: "RepeatableRead",
  Serializable: "Serializable"
});
var NoteScalarFieldEnum = {
  id: "id",
  tenantId: "tenantId",
  space: "space"
};
var TagScalarFieldEnum = {
  id: "id",
  tenantId: "tenantId",
  noteId: "noteId"
};
var SortOrder = {
  asc: "asc",
  desc: "desc"
};
var QueryMode = {
  default: "default",
  insensitive: "insensitive"
};
var defineExtension = runtime2.Extensions.defineExtension;

// generated/enums.ts
var enums_exports = {};

// generated/client.ts
globalThis["__dirname"] = path.dirname(fileURLToPath(import.meta.url));
var PrismaClient = getPrismaClientClass();
export {
  enums_exports as $Enums,
  prismaNamespace_exports as Prisma,
  PrismaClient
};
