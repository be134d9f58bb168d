import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CommandHandler } from 'nestjs-mediator';

export const platforms = ['express', 'fastify'];

export function moduleOf(metadata, name = 'AppModule') {
  const type = { [name]: class {} }[name];
  Module(metadata)(type);
  return type;
}

export function adapterFor(platform) {
  return platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
}

/** Starts an app on a free loopback port. `call` sends an object as JSON, and text as it is. */
export async function serve(platform, metadata, configure = (_app) => {}, options = {}) {
  const app = await NestFactory.create(moduleOf(metadata), adapterFor(platform), {
    logger: false,
    abortOnError: false,
    forceCloseConnections: true,
    ...options,
  });
  configure(app);
  await app.listen(0, '127.0.0.1');
  const origin = await app.getUrl();
  const call = async (method, path, body, headers = {}) => {
    const response = await fetch(origin + path, {
      method,
      headers: body === undefined ? headers : { 'content-type': 'application/json', ...headers },
      body: body === undefined || typeof body === 'string' ? body : JSON.stringify(body),
    });
    const text = await response.text();
    const isJson = text !== '' && response.headers.get('content-type')?.includes('json');
    return {
      status: response.status,
      headers: response.headers,
      body: isJson ? JSON.parse(text) : text,
    };
  };
  return { app, origin, call, get: (path, headers = {}) => call('GET', path, undefined, headers) };
}

/** A handler that answers with the message that it got, and keeps it. */
export function echoHandler(messages, received = []) {
  @CommandHandler(messages)
  class EchoHandler {
    handle(message) {
      received.push(message);
      return message;
    }
  }
  return EchoHandler;
}
