import { Controller } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { ROUTE_ARGS_METADATA } from '@nestjs/common/constants.js';
import { FromRequest } from 'nestjs-mediator/actions';
import { start } from '../core/app.js';

it('says that @FromRequest() needs an HTTP route', async () => {
  class Rename {}
  @Controller()
  class Consumer {
    take(@FromRequest() _command: Rename) {}
  }
  const { app } = await start({ controllers: [Consumer] });
  const consumer = app.get(Consumer);
  const call = app
    .get(ExternalContextCreator)
    .create(
      consumer,
      consumer.take,
      'take',
      ROUTE_ARGS_METADATA,
      { exchangeKeyForValue() {} },
      undefined,
      undefined,
      { filters: false },
      'rpc',
    );
  await expect(call({ name: 'a' })).rejects.toThrow('Consumer.take works only in an HTTP route');
});
