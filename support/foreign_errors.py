"""Errors of the operating system and of libraries, in both languages."""

from __future__ import annotations

import errno
import re

from railgram.support.findings import RailgramError, Text

_SYSTEM = {
    "ENOENT": "文件或文件夹不存在",
    "EACCES": "没有访问权限，或文件正被其他程序占用",
    "EPERM": "不允许此操作",
    "EISDIR": "这是文件夹，不是文件",
    "ENOTDIR": "路径中有一级不是文件夹",
    "EEXIST": "文件已存在",
    "ENOTEMPTY": "文件夹不是空的",
    "ENOSPC": "磁盘空间不足",
    "EDQUOT": "超出磁盘配额",
    "EFBIG": "文件过大",
    "EROFS": "文件系统为只读",
    "ENAMETOOLONG": "文件名过长",
    "ELOOP": "符号链接层数过多",
    "EMFILE": "打开的文件过多",
    "EIO": "读写出错",
    "EINVAL": "参数无效",
    "EBADF": "文件已关闭或不可用",
    "EBUSY": "设备或资源正被占用",
    "ENODEV": "没有这个设备",
    "ENXIO": "没有这个设备或地址",
    "ENOMEM": "内存不足",
    "ESPIPE": "管道只能顺序读写",
    "ENOEXEC": "不是可执行文件",
    "EPIPE": "管道或连接已断开",
    "EADDRINUSE": "地址和端口已被占用",
    "EADDRNOTAVAIL": "本机没有这个地址",
    "EAFNOSUPPORT": "不支持这类地址",
    "ECONNREFUSED": "连接被拒绝",
    "ECONNRESET": "连接被对方复位",
    "ECONNABORTED": "连接已中止",
    "ETIMEDOUT": "连接超时",
    "ENETDOWN": "网络已断开",
    "ENETUNREACH": "网络不可达",
    "EHOSTUNREACH": "主机不可达",
    "EMSGSIZE": "数据报过长",
}
_LIBRARIES = {
    # tomllib
    "Invalid value": "值无效",
    "Invalid statement": "无法识别这一行",
    "Invalid initial character for a key part": "键名的第一个字符无效",
    "Invalid hex value": "十六进制转义无效",
    "Invalid date or datetime": "日期或时间无效",
    "Expected newline": "一项写完后应换行",
    "Expected '=' after a key": "键名之后应有=",
    "Expected (.+?) at the end of": "表名末尾应有{}",
    "Expected (['\"].+)": "此处应有{}",
    "Unclosed array": "列表缺少逗号或]",
    "Unclosed inline table": "内联表缺少逗号或}}",
    "Unterminated string": "字符串缺少结尾的引号",
    "Unescaped": "字符串中的反斜杠未转义",
    r"(?:Found invalid|Illegal) character '\\n'": "字符串缺少结尾的引号",
    "(?:Found invalid|Illegal) character (.+)": "不允许出现字符{}",
    "Cannot overwrite a value": "这个键已经有值",
    "Cannot declare (.+) twice": "表{}重复定义",
    "Cannot (?:mutate immutable|redefine) namespace (.+)": "表{}已经定义，不能再改",
    "Duplicate inline table key (.+)": "内联表中的键{}重复",
    "Escaped character is not a Unicode": "转义的不是Unicode字符",
    # json
    "Expecting value": "此处应有一个值",
    "Expecting property name": "此处应有用双引号括起的键名",
    "Expecting (.+) delimiter": "此处应有分隔符{}",
    "Extra data": "结束之后还有多余内容",
    "Invalid control character": "字符串中有控制字符或换行",
    r"Invalid \\": "反斜杠转义无效",
    "Illegal trailing comma": "最后一项之后不能有逗号",
    # expat
    "not well-formed": "有不合法的字符或标记",
    "syntax error": "语法错误",
    "no element found": "文件提前结束",
    "mismatched tag": "标签不配对",
    "unclosed (?:token|CDATA)": "标记没有结束",
    "duplicate attribute": "属性重复",
    "junk after document element": "根元素之后还有多余内容",
    "undefined entity": "实体未定义",
    "reference to invalid character": "引用了无效字符",
    "XML or text declaration not at start": "XML声明不在文件开头",
    "XML declaration not well-formed": "XML声明有误",
    # datetime
    "day .*(?:out of range|must be in)": "该月没有这一天",
    "month must be in": "月份应为1至12",
    "year .*(?:out of range|must be in)": "年份超出范围",
    "offset must be a timedelta": "时区偏移超出范围",
    # DuckDB. The place that it points to, and its suggestions, are kept.
    '(?s)Parser Error: syntax error at or near (".*?")(.*)': "SQL在{}附近有语法错误{}",
    "(?s)Parser Error: syntax error at end of input(.*)": "SQL语句不完整{}",
    '(?s)Binder Error: Referenced column (".*?") not found.*?bindings: (.*)': "没有列{}；相近的列有{}",
    # loading a decoder under test
    "ModuleNotFoundError: No module named (.+)": "没有模块{}",
    "AttributeError: (?:module |type object )?('.+?')(?: object)? has no attribute (.+)": "{}中没有{}",
    r"FileNotFoundError: \[.*?: (.+)": "没有文件{}",
    "TypeError: wanted a function, and exception classes": "被测对象应为函数，表示拒绝的应为异常类",
    # shlex, libsndfile and look-ups of hosts
    "No closing quotation": "缺少结尾的引号",
    "Format not recognised": "无法识别其格式",
    "Error in WAV file": "WAV文件已损坏",
    "Name or service not known|nodename nor servname|getaddrinfo failed|No address associated": "无法解析主机名",
    "Temporary failure in name resolution": "暂时无法解析主机名",
}


def explain(error: BaseException) -> Text:
    """Any error as a `Text`, whose English is `str(error)`. What is not known here stays as it was written."""
    if isinstance(error, RailgramError):
        return error.text
    if isinstance(error, OSError):
        return Text(str(error), reason_with_file(error).zh)
    return translated(str(error))


def translated(english: str) -> Text:
    """A message of a library, with its Chinese if it is a common one."""
    for pattern, chinese in _LIBRARIES.items():
        if found := re.match(pattern, english):
            return Text(english, chinese.format(*found.groups()))
    return Text.same(english)


def reason(error: OSError) -> Text:
    """Why the system refused, without the error's number and the file's name."""
    english = error.strerror or str(error)
    name = errno.errorcode.get(error.errno or 0, "").removeprefix("WSA")
    # A failed look-up of a host has numbers of its own.
    is_known = name in _SYSTEM and type(error).__name__ != "gaierror"
    return Text(english, _SYSTEM[name]) if is_known else translated(english)


def reason_with_file(error: OSError) -> Text:
    """`reason`, after the file's name if the error has one."""
    return reason(error).at(str(error.filename)) if error.filename else reason(error)
