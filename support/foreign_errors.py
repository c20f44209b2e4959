"""Errors of the operating system and of libraries, in both languages."""

from __future__ import annotations

import errno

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
    "EMSGSIZE": "报文过长",
}


def explain(error: BaseException) -> Text:
    """Any error as a `Text`, whose English is `str(error)`. What is not known here stays as it was written."""
    if isinstance(error, RailgramError):
        return error.text
    if isinstance(error, OSError):
        return Text(str(error), reason(error).zh)
    return Text.same(str(error))


def reason(error: OSError) -> Text:
    """Why the system refused, without the error's number and the file's name."""
    english = error.strerror or str(error)
    return Text(english, _SYSTEM.get(errno.errorcode.get(error.errno or 0, "").removeprefix("WSA"), english))
