;;; gemini-rpc.el --- Calls between Emacs and the program  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The agent and the review service both speak JSON-RPC; see docs/protocol.md.
;; This file pairs each call with its answer.  How messages are framed is left to
;; the connection.
;;
;; jsonrpc.el does not fit: it must answer a call before its handler returns,
;; and an approval waits for the user.

;;; Code:

(require 'cl-lib)
(require 'seq)
(require 'subr-x)

(defconst gemini--protocol 2
  "The version of the protocol that this package speaks.")

;;;; JSON

(defun gemini--json-safe (value)
  "Return VALUE with U+FFFD for each character that JSON cannot hold."
  (cond ((stringp value)
         (let ((text (string-to-multibyte value)))
           ;; Most is ASCII, such as megabytes of base64, and a search through that takes time.
           (if (= (length text) (string-bytes text))
               text
             (replace-regexp-in-string "[^\0-\xd7ff\xe000-\x10ffff]" "\xfffd" text t t))))
        ((vectorp value) (vconcat (mapcar #'gemini--json-safe value)))
        ((consp value) (mapcar #'gemini--json-safe value))
        (t value)))

(defun gemini--json (plist)
  "Return PLIST as one line of JSON.  Vectors are arrays, and nil is null."
  (json-serialize (gemini--json-safe plist) :null-object nil))

(defun gemini--parse (json)
  "Return JSON as plists and lists, with nil for null and false."
  (json-parse-string json :object-type 'plist :array-type 'list
                     :null-object nil :false-object nil))

(defun gemini--fields (&rest plist)
  "Return PLIST without the properties that are nil."
  (mapcan (lambda (pair) (and (cadr pair) pair)) (seq-partition plist 2)))

;;;; Calls

(cl-defstruct (gemini--connection (:constructor nil) (:copier nil))
  "A process of the program, and the calls that it has yet to answer."
  process
  (frame nil :documentation "A function from the JSON of a message to the text to send.")
  (last-id 0 :documentation "The id of the last call.")
  (callbacks nil :documentation "An alist of ids and the functions that wait for them."))

(defun gemini--live-p (connection)
  "Return non-nil if CONNECTION is one whose process is running."
  (and connection (process-live-p (gemini--connection-process connection))))

(defun gemini--send-message (connection &rest fields)
  "Send a message with FIELDS over CONNECTION, unless its process has ended."
  (when (gemini--live-p connection)
    (condition-case failure
        (process-send-string (gemini--connection-process connection)
                             (funcall (gemini--connection-frame connection)
                                      (gemini--json `(:jsonrpc "2.0" ,@fields))))
      ;; It may end during the write, which its sentinel reports.
      (error (when (gemini--live-p connection) (signal (car failure) (cdr failure)))))))

(defun gemini--request (connection method params callback)
  "Call METHOD with PARAMS over CONNECTION, without waiting.
CALLBACK gets the result, or nil and the error.  That has a `:code',
which is `ended' if the process did not answer, and else a `:message'."
  (let ((id (cl-incf (gemini--connection-last-id connection))))
    (push (cons id callback) (gemini--connection-callbacks connection))
    (gemini--send-message connection :id id :method method :params params)))

(defun gemini--respond (connection id result &optional failure)
  "Answer the call ID over CONNECTION with RESULT, or with the text FAILURE."
  (if failure
      (gemini--send-message connection :id id :error (list :code 1 :message failure))
    (gemini--send-message connection :id id :result result)))

(defun gemini--receive (connection json methods)
  "Handle the message JSON, which has come over CONNECTION.
METHODS is an alist of names and functions.  Each gets the parameters,
and if the call has an id, the CONNECTION and that id to respond to."
  (cl-destructuring-bind (&key id method params result error &allow-other-keys) (gemini--parse json)
    (let ((handler (cdr (assoc method methods))))
      (cond ((not method) (gemini--run-callback connection id result error))
            (handler (apply handler params (and id (list connection id))))
            (id (gemini--respond connection id nil (format "There is no method %s" method)))))))

(defun gemini--run-callback (connection id result failure)
  "Give RESULT and FAILURE to the function that waits for ID on CONNECTION."
  (when-let* ((entry (assq id (gemini--connection-callbacks connection))))
    (cl-callf2 delq entry (gemini--connection-callbacks connection))
    (funcall (cdr entry) result failure)))

(defun gemini--fail-requests (connection)
  "Fail each call that CONNECTION, whose process has ended, did not answer."
  (dolist (id (mapcar #'car (gemini--connection-callbacks connection)))
    (gemini--run-callback connection id nil '(:code ended))))

(provide 'gemini-rpc)
;;; gemini-rpc.el ends here
