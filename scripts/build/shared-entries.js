// A process can load both builds: an ES module app with a CommonJS library, say. Injection tokens
// and metadata keys must then be the same objects, so each entry hands out whichever build of it
// was loaded first. The choice is kept on Nest's `Module`, not on `globalThis`: when a test runner
// resets its modules and loads a new Nest, it gets a new copy of this package along with it.
import { manifest } from '../entries.js';
import { checkedPeers } from './peers.js';

const slot = ({ specifier }) => `Module[Symbol.for('${specifier}@${manifest.version}')]`;

const ifChecked = ({ name }, line) => (name in checkedPeers ? `${line}\n` : '');

export const esmEntry = (
  entry,
  names,
) => `${ifChecked(entry, `import '../cjs/${entry.file}.peers.js';`)}import { Module } from '@nestjs/common';
import * as build from './${entry.module}.js';
const first = (${slot(entry)} ??= build);
${names.map((name) => `export const ${name} = first.${name};`).join('\n')}
`;

export const commonJsEntry = (entry, names) => `'use strict';
Object.defineProperty(exports, '__esModule', { value: true });
${ifChecked(entry, `require('./${entry.file}.peers.js');`)}const { Module } = require('@nestjs/common');
const first = (${slot(entry)} ??= require('./${entry.module}.js'));
${names.map((name) => `exports.${name} = first.${name};`).join('\n')}
`;
