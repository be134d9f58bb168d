import 'reflect-metadata';
import { isDeepStrictEqual } from 'node:util';
import { ValidationPipe } from '@nestjs/common';
import fc from 'fast-check';
import { buildMessage, ensureValid, ValidationFailedError } from 'nestjs-mediator';
import {
  classModel,
  dataForClass,
  defineClass,
  rewriteClass,
  rewriteForClass,
} from './class-model.js';
import { Allowance, asText, DOCUMENTED } from './differences.js';
import {
  dataForSchema,
  defineSchema,
  LIBRARIES,
  rewriteForSchema,
  schemaModel,
} from './schema-model.js';

const RUNS = Number(process.env.FUZZ_RUNS ?? 100);
const SEED = Number(process.env.FUZZ_SEED ?? 20260301);
const REFUSED = 'refused';

/** The differences without which some case would have failed. */
const needed = new Set();

/** Plain data that still tells an instance from an object, and a `Map` or `Set` from both. */
function comparable(value) {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date) return { date: value.getTime() };
  if (Array.isArray(value)) return value.map(comparable);
  if (Symbol.iterator in value) return { [value.constructor.name]: comparable([...value]) };
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  const fields = Object.fromEntries(entries.map(([key, inner]) => [key, comparable(inner)]));
  return value.constructor.name === 'Generated' ? { instance: fields } : fields;
}

async function outcomeOf(run, isRefusal = (_error) => true) {
  try {
    return comparable(await run());
  } catch (error) {
    if (isRefusal(error)) return REFUSED;
    throw error;
  }
}

/** `oracle` answers for the data once it is rewritten by the differences that it is allowed. */
async function compare({ models, dataFor, define, oracle, examples = [] }) {
  const input = (model) => fc.tuple(dataFor(model), fc.boolean(), fc.boolean());
  const cases = models.chain((model) =>
    fc.tuple(fc.constant(model), fc.array(input(model), { minLength: 1, maxLength: 12 })),
  );
  const counts = { accepted: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(cases, async ([model, inputs]) => {
      const type = define(model);
      for (const [json, text, ignores] of inputs) {
        const sent = JSON.stringify(text ? asText(json) : json);
        const options = { text, unknownFields: ignores ? 'ignore' : 'reject' } as const;
        const actual = await outcomeOf(
          () => ensureValid(buildMessage(type, JSON.parse(sent), options)),
          (error) => error instanceof ValidationFailedError,
        );
        counts[actual === REFUSED ? 'refused' : 'accepted']++;
        const allowed = new Allowance(text, ignores);
        const expected = await outcomeOf(() => oracle(model, type, JSON.parse(sent), allowed));
        expect({ sent, options, outcome: actual }).toEqual({ sent, options, outcome: expected });

        for (const name of [...allowed.used].filter((one) => !needed.has(one))) {
          const others = new Allowance(
            text,
            ignores,
            DOCUMENTED.filter((one) => one !== name),
          );
          const without = await outcomeOf(() => oracle(model, type, JSON.parse(sent), others));
          if (!isDeepStrictEqual(without, actual)) needed.add(name);
        }
      }
    }),
    { seed: SEED, numRuns: RUNS, examples },
  );
  expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(RUNS);
}

it('gives what ValidationPipe gives', async () => {
  const pipe = new ValidationPipe({ transform: true, whitelist: true });
  const classWith = (field) => [{ name: 'f0', container: 'one', access: 'plain', ...field }];
  const example = (field, ...sent) => [[classWith(field), sent.map((one) => [one, false, false])]];
  const inner = classWith({ kind: 'string' });
  await compare({
    models: classModel(),
    dataFor: dataForClass,
    define: defineClass,
    // The differences that random cases meet least often.
    examples: [
      example({ kind: 'number', hasDefault: true, access: 'renamed' }, {}, { f0: 7 }),
      example({ kind: 'level' }, { f0: 'High' }),
      example({ kind: 'any' }, { f0: { prototype: 'a' } }),
      example({ kind: 'nested', classes: [inner, inner] }, { f0: { f0: 'a' } }),
      example({ kind: 'discriminated', classes: [inner, inner], typed: true }, { f0: { f0: 'a' } }),
    ],
    oracle(model, type, sent, allowed) {
      const data = rewriteForClass(model, sent, allowed);
      const rewritten = rewriteClass(model, allowed);
      const metatype =
        JSON.stringify(rewritten) === JSON.stringify(model) ? type : defineClass(rewritten);
      return pipe.transform(data, { type: 'body', metatype });
    },
  });
});

it.each(Object.entries(LIBRARIES))("gives what %s's parse gives", async (library, kit) => {
  await compare({
    models: schemaModel(),
    dataFor: dataForSchema,
    define: (model) =>
      class Generated {
        static schema = defineSchema(model, kit);
      },
    oracle(model, type, sent, allowed) {
      const data = rewriteForSchema(model, sent, allowed, library, true);
      return Object.assign(new type(), kit.parse(type.schema, data));
    },
  });
});

it('needs each difference that the manual lists', () => {
  expect(DOCUMENTED.length).toBeGreaterThan(0);
  expect(DOCUMENTED.filter((name) => !needed.has(name))).toEqual([]);
});
