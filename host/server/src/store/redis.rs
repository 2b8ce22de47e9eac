use std::time::Duration;

use paddock_common::{Reason, Result};
use redis::{Client, Cmd, Connection, FromRedisValue, RedisConnectionInfo, RedisResult, cmd};

use super::{Append, Store, pool::Pool, unavailable};

const WAIT_BRIEFLY: Duration = Duration::from_secs(5);

/// A stream is a sorted set. The number is in the member too, so that equal texts stay apart.
const APPEND: &str = "
    for index, key in ipairs(KEYS) do
        local number = (redis.call('ZREVRANGE', key, 0, 0, 'WITHSCORES')[2] or 0) + 1
        redis.call('ZADD', key, number, string.format('%d ', number) .. ARGV[2 * index - 1])
        redis.call('ZREMRANGEBYSCORE', key, 0, number - ARGV[2 * index])
    end";
const ADD_ONE: &str = "
    local count = redis.call('INCR', KEYS[1])
    if count == 1 then redis.call('EXPIRE', KEYS[1], ARGV[1]) end
    return count";

pub(super) struct Redis {
    client: Client,
    prefix: String,
    pool: Pool<Connection>,
}

impl Redis {
    pub(super) fn open(url: &str, prefix: &str, tenants_have_network: bool) -> Result<Self> {
        let client =
            Client::open(url).map_err(|error| Reason::SETTINGS_INVALID.error(error.to_string()))?;
        let first = connect(&client).map_err(unavailable)?;
        if tenants_have_network && is_open_to_all(&client) {
            return Err(Reason::SETTINGS_INVALID.error(
                "this Redis needs no password, and with --network any tenant could reach it; \
                 set `requirepass`, and put the password in the URL",
            ));
        }
        Ok(Self {
            client,
            prefix: prefix.to_owned(),
            pool: Pool::new(first),
        })
    }

    fn key(&self, name: &str) -> String {
        format!("{}:{name}", self.prefix)
    }

    fn ask<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        loop {
            let idle = self.pool.take();
            let is_old = idle.is_some();
            let mut connection = idle
                .map_or_else(|| connect(&self.client), Ok)
                .map_err(unavailable)?;
            match command.query(&mut connection) {
                Ok(answer) => {
                    self.pool.give_back(connection);
                    return Ok(answer);
                }
                // It was made before Redis restarted.
                Err(error) if is_old && error.is_connection_dropped() => {}
                Err(error) => return Err(unavailable(error)),
            }
        }
    }
}

impl Store for Redis {
    fn get(&self, table: &str, key: &str) -> Result<Option<String>> {
        self.ask(cmd("HGET").arg(self.key(table)).arg(key))
    }

    fn list(&self, table: &str) -> Result<Vec<(String, String)>> {
        self.ask(cmd("HGETALL").arg(self.key(table)))
    }

    fn put(&self, table: &str, key: &str, value: &str) -> Result<()> {
        self.ask(cmd("HSET").arg(self.key(table)).arg(key).arg(value))
    }

    fn put_if_absent(&self, table: &str, key: &str, value: &str) -> Result<()> {
        self.ask(cmd("HSETNX").arg(self.key(table)).arg(key).arg(value))
    }

    fn delete(&self, table: &str, key: &str) -> Result<()> {
        self.ask(cmd("HDEL").arg(self.key(table)).arg(key))
    }

    fn append(&self, streams: &[Append]) -> Result<()> {
        let keys: Vec<_> = streams
            .iter()
            .map(|append| self.key(&append.stream))
            .collect();
        let values: Vec<_> = streams
            .iter()
            .map(|append| (&append.value, append.keep))
            .collect();
        self.ask(
            cmd("EVAL")
                .arg(APPEND)
                .arg(keys.len())
                .arg(keys)
                .arg(values),
        )
    }

    fn read(&self, stream: &str, after: u64, limit: usize) -> Result<Vec<(u64, String)>> {
        let range = (format!("({after}"), "+inf", "LIMIT", 0, limit);
        self.ask::<Vec<String>>(cmd("ZRANGEBYSCORE").arg(self.key(stream)).arg(range))?
            .iter()
            .map(entry)
            .collect()
    }

    fn last(&self, stream: &str) -> Result<u64> {
        let newest: Vec<String> = self.ask(cmd("ZREVRANGE").arg(self.key(stream)).arg(0).arg(0))?;
        newest.first().map_or(Ok(0), |member| Ok(entry(member)?.0))
    }

    fn clear(&self, name: &str) -> Result<()> {
        self.ask(cmd("DEL").arg(self.key(name)))
    }

    /// Redis rewrites its log when its operator says so. Others may share it, so that is not for Paddock.
    fn erase_removed(&self) -> Result<()> {
        Ok(())
    }

    fn count(&self, counter: &str) -> Result<u64> {
        Ok(self
            .ask::<Option<u64>>(cmd("GET").arg(self.key(counter)))?
            .unwrap_or(0))
    }

    fn add_one(&self, counter: &str, window: Duration) -> Result<u64> {
        self.ask(
            cmd("EVAL")
                .arg(ADD_ONE)
                .arg(1)
                .arg(self.key(counter))
                .arg(window.as_secs()),
        )
    }
}

fn connect(client: &Client) -> RedisResult<Connection> {
    let connection = client.get_connection_with_timeout(WAIT_BRIEFLY)?;
    connection.set_read_timeout(Some(WAIT_BRIEFLY))?;
    connection.set_write_timeout(Some(WAIT_BRIEFLY))?;
    Ok(connection)
}

/// A password in the URL proves nothing, since Redis's default user may take any. So this asks
/// without one, and anything but a refusal counts as open.
fn is_open_to_all(client: &Client) -> bool {
    let anonymous = client
        .get_connection_info()
        .clone()
        .set_redis_settings(RedisConnectionInfo::default());
    let answer =
        Client::open(anonymous).and_then(|client| cmd("PING").query::<()>(&mut connect(&client)?));
    !answer.is_err_and(|error| error.code() == Some("NOAUTH"))
}

fn entry(member: impl AsRef<str>) -> Result<(u64, String)> {
    let parts = member.as_ref().split_once(' ');
    let entry = parts.and_then(|(number, value)| Some((number.parse().ok()?, value.to_owned())));
    entry.ok_or_else(|| Reason::IO_FAILED.error("an entry in Redis is damaged"))
}
